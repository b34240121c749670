import numpy as np
import pytest
from scipy import optimize, stats

import bayesmort as bm
from bayesmort.inference.estimators.result import jacobian

VARIANTS = {"full": None, "no_reversion": "reversion", "no_drift": "drift", "no_ar": "ar"}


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


@pytest.mark.parametrize(
    ("model", "loglik", "size"), [("lee-carter", -15163.78, 119), ("cbd", -20085.43, 102)]
)
def test_the_benchmarks_give_stmomos_fits(model, loglik, size, beside_hmd):
    point = bm.estimate(model, bm.read(beside_hmd("formats/EWMaleData.rda"), ages=(55, 89)))
    assert (point.loglik, point.n_parameters) == (pytest.approx(loglik, abs=0.005), size)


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


@pytest.mark.parametrize("model", [bm.CommonAgeEffect, bm.LeeCarter, bm.CBD, bm.LiLee])
def test_the_negative_binomial_estimate_finds_the_overdispersion(model):
    data, rng = bm.example().isel(population=slice(3), age=slice(60, 80)), np.random.default_rng(0)
    noisy = data.assign(deaths=data.deaths * rng.gamma(100, 0.01, data.deaths.shape))
    point = bm.estimate(model(deaths="negative-binomial"), noisy)
    np.testing.assert_allclose(point.parameters.dispersion, 0.1, rtol=0.15)
    assert point.bic < bm.estimate(model(), noisy).bic


def test_li_lee_fits_at_least_as_well_as_the_lee_carter_within_it(small_panel):
    assert bm.estimate("li-lee", small_panel).loglik > bm.estimate("lee-carter", small_panel).loglik


def test_an_age_without_deaths_has_no_estimate_and_no_forecast(small_panel):
    data = small_panel.assign(deaths=small_panel.deaths.where(small_panel.age != 65, 0))
    with pytest.warns(bm.DataWarning, match="no estimate: 65"):
        point = bm.estimate(bm.CommonAgeEffect(), data)
    assert point.to_dict()["parameters"]["alpha"]["65"] is None
    assert point.loglik == pytest.approx(bm.estimate(point.model, data.drop_sel(age=65)).loglik)
    with pytest.raises(bm.UnsupportedDataError, match="Sample the model"):
        bm.forecast(point)
