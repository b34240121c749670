import json

import numpy as np
import pytest
from scipy import optimize, stats

import bayesmort as bm
from bayesmort.inference.estimators.result import jacobian
from bayesmort.inference.graphs import interpret, plain_logp
from bayesmort.terms import AR1, ONE, Age, Cohort, DampedDrift, Drift, Period, RandomWalk

VARIANTS = {"full": None, "no_reversion": "reversion", "no_drift": "drift", "no_ar": "ar"}
IN_STMOMO = {
    "lc": bm.LeeCarter(),
    "cbd": bm.CBD(),
    "apc": bm.APC(),
    "rh_approx": bm.RenshawHaberman(),
    "m6": bm.M6(),
    "m7": bm.M7(),
    "m8_xc89": bm.M8(pivot=89),
    "m8_xc110": bm.M8(),
    "plat_reduced": bm.Plat(periods=2),
    "plat_full": bm.Plat(),
    "apci": bm.APCI(),
}


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
@pytest.mark.parametrize("panel", range(6))
def test_the_two_stage_estimates_are_the_independent_ones(panel, hmd, reference):
    case = reference["minimum_reversion"][panel]
    spans = {name: tuple(map(int, case[name].split("-"))) for name in ("ages", "years")}
    data = bm.read(hmd, sex=case["sex"], populations=case["populations"].split(","), **spans)
    first = bm.estimate(bm.CommonAgeEffect(), data)
    assert first.loglik == pytest.approx(case["common_age_effect"]["loglik"], abs=0.02)
    assert first.details["deviance"] == pytest.approx(
        case["common_age_effect"]["deviance"], abs=0.04
    )
    for variant, absent in VARIANTS.items():
        point = bm.estimate(bm.MinimumReversion(**({absent: "none"} if absent else {})), data)
        ours = {name: float(point.parameters.get(name, 0)) for name in ("drift", "reversion", "ar")}
        ours |= {"loglik": point.loglik, "bic": point.bic, "n_parameters": point.n_parameters}
        for name, value in case["dynamics"][variant].items():
            tolerance = 5e-3 if name in ("loglik", "bic") else 5e-5
            assert (ours | dict(point.details))[name] == pytest.approx(value, abs=tolerance), name


@pytest.fixture(scope="module")
def england_and_wales(beside_hmd):
    return bm.read(beside_hmd("formats/EWMaleData.rda"), ages=(55, 89))


@pytest.mark.parametrize(("cells", "clip"), [("all", 0), ("clip3", 3)])
@pytest.mark.parametrize("name", IN_STMOMO)
def test_each_model_gives_stmomos_fit(name, cells, clip, england_and_wales, beside_hmd):
    theirs = json.loads(beside_hmd("stmomo.json").read_text())["fits"][name][cells]
    point = bm.estimate(IN_STMOMO[name].updated({"clip": clip}), england_and_wales)
    assert (point.n_parameters, point.n_observations) == (theirs["npar"], theirs["nobs"])
    if name == "rh_approx":  # StMoMo meets that constraint approximately, and so stops short
        unconstrained = json.loads(beside_hmd("stmomo.json").read_text())["fits"]["rh"][cells]
        assert theirs["loglik"] - 1e-3 <= point.loglik <= unconstrained["loglik"]
        return
    ours = point.loglik, point.bic, point.details["deviance"]
    assert ours == pytest.approx((theirs["loglik"], theirs["BIC"], theirs["deviance"]), abs=0.005)
    rates = np.exp(point.model.factors(point.parameters, point.data).log_rate())
    for cell, rate in theirs["rates"].items():
        age, year = map(int, cell.split("_"))
        assert rates.sel(age=age, year=year).item() == pytest.approx(rate, rel=1e-5)


@pytest.mark.parametrize(
    "terms",
    [
        (Age("alpha", sums_to=0), RandomWalk("kappa"), AR1("gamma", without_trend=1)),
        (Age("alpha"), RandomWalk("kappa", without_trend=1), AR1("gamma", sums_to=0)),
        (Age("alpha", at_reference=0), RandomWalk("kappa", without_trend=1), AR1("gamma")),
    ],
    ids=["level in kappa", "trend in gamma", "level and trend in gamma"],
)
@pytest.mark.parametrize("clip", [0, 2])
def test_other_constraints_leave_a_cohort_models_forecast_alone(terms, clip, small_panel):
    other = bm.Composed(terms[0], Period(ONE, terms[1]), Cohort(ONE, terms[2]), clip=clip)
    points = [bm.estimate(model, small_panel) for model in (bm.APC(clip=clip), other)]
    assert abs(points[0].parameters.kappa - points[1].parameters.kappa).max() > 0.05

    def rates(point):
        draws = point.parameters.expand_dims(sample=np.arange(5))
        return point.model.simulate(draws, point.data, 30, np.random.default_rng(0)).rate

    np.testing.assert_allclose(*map(rates, points), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
@pytest.mark.parametrize("model", ["m6", "m7", "m8"])
@pytest.mark.parametrize("population", ["FRATNP", "ESP"])
def test_a_bent_age_curve_does_not_send_a_cohort_models_forecast_astray(model, population, hmd):
    data = bm.read(hmd, sex="female", populations=[population], ages=(55, 89), years=(1970, 2019))
    end = bm.forecast(bm.estimate(model, data), 40, paths=500).rate[:, :, -1].median("sample")
    change = np.log(end / (data.deaths / data.exposure)[:, -1])
    assert change.min() > -2
    assert change.max() < 0.5


def test_terms_that_overlap_are_counted_by_rank_and_owned_up_to(small_panel):
    loose = bm.Composed(Age("alpha"), Period(ONE, RandomWalk("kappa")), Cohort(ONE, AR1("gamma")))
    with pytest.warns(bm.DataWarning, match="leave 9 of their values undetermined"):
        point = bm.estimate(loose, small_panel)
    tight = bm.estimate(bm.APC(), small_panel)
    assert (point.n_parameters, point.bic) == (tight.n_parameters, pytest.approx(tight.bic))


@pytest.mark.parametrize(
    "model",
    [
        bm.AdaptiveReversion(),
        bm.Composed(Age("alpha"), Period(ONE, DampedDrift("kappa"))),
        bm.Composed(Age("alpha"), Period(ONE, Drift("trend", fade="fade"))),
        bm.Composed(Age("alpha"), Period(bm.terms.Smooth("shape", 0, 2), AR1("kappa"))),
    ],
    ids=lambda model: model.label,
)
def test_no_estimate_is_given_that_would_lack_what_a_forecast_reads(model, small_panel):
    with pytest.raises(bm.UnsupportedDataError, match="no point estimator"):
        bm.estimate(model, small_panel)


def test_li_lee_finds_the_higher_of_its_peaks_and_says_that_there_are_several(hmd):
    populations = ["FRATNP", "ITA", "ESP"]
    data = bm.read(hmd, sex="female", populations=populations, ages=(60, 89), years=(1970, 2019))
    with pytest.warns(bm.DataWarning, match="several peaks"):
        point = bm.estimate(bm.LiLee(), data)
    assert point.loglik > -28_615

    start, built = point.model.start(point.data), point.model.build(point.data)
    assert start.rivals
    values = [np.resize(start[x.name], x.shape.eval(mode="FAST_COMPILE")) for x in built.free_RVs]
    loglik = interpret(built.free_RVs, [plain_logp(built["deaths"], point.data.deaths.values)])
    assert loglik(*values)[0].sum() > -28_615


def test_lee_carters_errors_are_those_of_the_constrained_information(small_panel):
    data = small_panel.isel(population=[2])
    point, ages = bm.estimate(bm.LeeCarter(), data), data.sizes["age"]
    found = np.concatenate([point.parameters[name][0] for name in ("alpha", "beta", "kappa")])
    assert (found[ages : 2 * ages].sum(), found[2 * ages :].sum()) == pytest.approx(
        (1, 0), abs=1e-9
    )

    def log_rates(x):
        return (x[:ages] + np.outer(x[2 * ages :], x[ages : 2 * ages])).ravel()

    design, mean = (
        jacobian(log_rates, found, 1e-6),
        data.exposure.values.ravel() * np.exp(log_rates(found)),
    )
    np.testing.assert_allclose((data.deaths.values.ravel() - mean) @ design, 0, atol=0.01)
    constraints = np.zeros((2, len(found)))
    constraints[0, ages : 2 * ages] = constraints[1, 2 * ages :] = 1
    bordered = np.block(
        [[design.T * mean @ design, constraints.T], [constraints, np.zeros((2, 2))]]
    )
    errors = np.concatenate([point.standard_errors[name][0] for name in ("alpha", "beta", "kappa")])
    np.testing.assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(bordered))[:-2]), rtol=1e-4)


def test_the_second_stage_maximises_scipys_likelihood():
    point = bm.estimate(bm.MinimumReversion(), bm.example())
    kappa, names = point.parameters.kappa.values, point.model.headline[:5]
    steps, found = np.diff(kappa), point.summary(names)

    def loglik(x):
        sigma, rho, now = x[3:8], x[8:], kappa[:, 1:-1]
        covariance = np.outer(sigma * rho, sigma * rho) + np.diag(sigma**2 * (1 - rho**2))
        surprise = steps[:, 1:] - x[0] - x[1] * (now.min(axis=0) - now) - x[2] * steps[:, :-1]
        return stats.multivariate_normal(cov=covariance).logpdf(surprise.T).sum()

    best, unit = found.estimate.values, found.se.values
    assert point.loglik == pytest.approx(loglik(best))
    assert point.bic == pytest.approx(13 * np.log(5 * 50) - 2 * point.loglik)
    assert (
        -optimize.minimize(lambda z: -loglik(best + unit * z), np.zeros(13)).fun
        < point.loglik + 1e-5
    )
    hessian = jacobian(lambda x: jacobian(loglik, x, unit / 100), best, unit / 100)
    np.testing.assert_allclose(unit, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=0.01)


@pytest.mark.parametrize("name", ["drift", "reversion", "ar"])
def test_each_variant_nests_the_next(name):
    fits = [
        bm.estimate(bm.MinimumReversion(**{name: kind}), bm.example())
        for kind in ("none", "common", "per-population")
    ]
    assert [fit.n_parameters for fit in fits] == [12, 13, 17]
    assert fits[0].loglik < fits[1].loglik < fits[2].loglik


@pytest.mark.parametrize("model", [bm.CommonAgeEffect, bm.LeeCarter, bm.CBD, bm.APC])
def test_the_negative_binomial_estimate_finds_the_overdispersion(model):
    data, rng = bm.example().isel(population=slice(3), age=slice(60, 80)), np.random.default_rng(0)
    noisy = data.assign(deaths=data.deaths * rng.gamma(100, 0.01, data.deaths.shape))
    point = bm.estimate(model(deaths="negative-binomial"), noisy)
    np.testing.assert_allclose(point.parameters.dispersion, 0.1, rtol=0.15)
    assert point.bic < bm.estimate(model(), noisy).bic


@pytest.mark.filterwarnings("ignore:The likelihood has several peaks")
def test_li_lee_fits_at_least_as_well_as_the_lee_carter_within_it(small_panel):
    assert bm.estimate("li-lee", small_panel).loglik > bm.estimate("lee-carter", small_panel).loglik


def test_an_estimate_follows_data_that_were_changed_in_place(small_panel):
    data = small_panel.copy(deep=True)
    first = bm.estimate("lee-carter", data)
    before = first.parameters.alpha.values.copy()
    first.parameters.alpha.values[:] = 0
    np.testing.assert_array_equal(bm.estimate("lee-carter", data).parameters.alpha, before)
    data.exposure.values[:] *= 2
    after = bm.estimate("lee-carter", data).parameters.alpha
    np.testing.assert_allclose(after, before - np.log(2), atol=1e-6)


def test_an_age_without_deaths_has_no_estimate_and_no_forecast(small_panel):
    data = small_panel.assign(deaths=small_panel.deaths.where(small_panel.age != 65, 0))
    with pytest.warns(bm.DataWarning, match="no estimate: 65"):
        point = bm.estimate(bm.CommonAgeEffect(), data)
    assert point.to_dict()["parameters"]["alpha"]["65"] is None
    assert point.loglik == pytest.approx(bm.estimate(point.model, data.drop_sel(age=65)).loglik)
    with pytest.raises(bm.UnsupportedDataError, match="Sample the model"):
        bm.forecast(point)
