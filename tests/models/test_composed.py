import json

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.terms import (
    AR1,
    LINEAR,
    ONE,
    Age,
    Below,
    Bends,
    Clock,
    Cohort,
    CohortTrend,
    Curve,
    DampedDrift,
    Drift,
    Generations,
    LongRun,
    Passing,
    Period,
    RandomWalk,
    Smooth,
    SmoothAge,
    Tapered,
    Years,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.SamplingWarning")

KAPPA = Period(ONE, RandomWalk("kappa", by="all", sums_to=0))
MODEL = bm.Composed(
    Age("alpha"),
    KAPPA,
    Period(LINEAR, AR1("tilt", sums_to=0)),
    Cohort(ONE, AR1("gamma", by="all", without_trend=2)),
    deaths="negative-binomial",
    priors={"drift": "Normal(-0.02, 0.02)"},
)


@pytest.fixture(scope="module")
def fit(small_panel, sample_quietly):
    return sample_quietly(MODEL, small_panel, tune=50, draws=100)


def test_lee_carters_terms_make_lee_carter(small_panel):
    terms = Age("alpha"), Period(Age("beta", sums_to=1), RandomWalk("kappa", sums_to=0))
    ours, theirs = (
        bm.estimate(model, small_panel) for model in (bm.Composed(*terms), "lee-carter")
    )
    xr.testing.assert_allclose(ours.parameters, theirs.parameters)
    assert ours.bic == theirs.bic


def test_it_is_estimated_sampled_compared_and_forecast(fit, small_panel):
    point, table = bm.estimate(MODEL, small_panel), bm.compare([fit])
    assert table["bic"].item() == pytest.approx(point.bic)
    assert point.n_parameters == 3 * 12 + (16 - 1) + 3 * (16 - 1) + (27 - 3) + 3
    assert table["elpd_loo"].item() == pytest.approx(point.loglik, abs=point.n_parameters)
    medians = [
        bm.forecast(x, 5, paths=200, jump_off=start).rate.isel(year=0).median("sample")
        for x in (fit, point)
        for start in ("fitted", "observed")
    ]
    for other in medians[1:]:
        assert abs(np.log(other / medians[0])).mean() < 0.08
    assert bm.replicate(fit, 3).sizes["sample"] == 3
    assert bm.plot.fan(fit, "kappa").lines


def test_it_saves_and_opens_without_a_pickle(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", engine="h5netcdf") as root:
        terms = json.loads(root.attrs["bayesmort"])["model"]["fields"]
    assert '"kind": "AR1", "name": "gamma"' in json.dumps(terms)
    opened = bm.load(tmp_path / "fit.nc")
    assert opened.model == MODEL
    np.testing.assert_allclose(*(bm.forecast(x, 3, paths=5).rate for x in (opened, fit)))


def test_it_is_backtested(small_panel, seed):
    brief = {"draws": 50, "tune": 30, "chains": 1, "paths": 50, "seed": seed, "progress": False}
    result = bm.backtest({"own": MODEL}, small_panel, int(small_panel.year[-4]), 3, **brief)
    assert result.failures.empty
    assert 0 < result.summary().loc["own", "crps"] < 0.1


@pytest.mark.filterwarnings("ignore:.*Poisson deviance")
@pytest.mark.parametrize(
    "terms",
    [(), (Period(Age("beta"), Years()),), (Cohort(ONE, RandomWalk("gamma", sums_to=0)),)],
    ids=["age", "log-linear", "age-cohort"],
)
def test_a_model_needs_no_period_index(terms, small_panel, sample_quietly):
    model, data = bm.Composed(Age("alpha"), *terms), small_panel.isel(population=[0])
    last = (data.deaths / data.exposure).isel(year=-1, drop=True)
    for result in bm.estimate(model, data), sample_quietly(model, data, tune=30, draws=20):
        paths = bm.forecast(result, 2, paths=20, jump_off="observed")
        assert abs(np.log(paths.rate.median("sample") / last)).mean() < 0.08


def test_every_piece_survives_json_whatever_holds_its_numbers():
    model = bm.Composed(
        Age("alpha", by="sex"),
        Period(Age("beta"), Years()),
        Period(Tapered(), Drift("trend", fade="fade")),
        Period(Smooth("shape", 0, np.int64(3), heights=[[0, 2], [90, 1]]), DampedDrift("slow")),
        Period(Below(np.int64(70), only=True), Passing("winter", by="country")),
        deaths="negative-binomial",
    )
    assert bm.Composed.from_settings(json.loads(json.dumps(model.settings()))) == model
    assert model.updated({"shocks": "2020"}).terms() == model.terms()
    assert hash(model) == hash(model.updated({}))


def test_the_recommended_models_terms_are_public_and_saved(small_panel):
    terms = bm.AdaptiveReversion().terms_for(bm.AdaptiveReversion().prepare(small_panel))
    settings = json.loads(json.dumps(bm.Composed(*terms).settings()))
    assert bm.Composed.from_settings(settings).terms() == terms


@pytest.mark.filterwarnings("ignore:.*Poisson deviance")
def test_a_known_pace_fades_into_the_long_run_rate(small_panel, sample_quietly):
    model = bm.Composed(
        SmoothAge("alpha"),
        Period(Curve([(0, -0.02), (110, -0.02)]), Clock(by="population")),
        Period(ONE, LongRun("drift", by="all")),
        priors={"drift": "Normal(-0.01, 1e-6)", "fade": "Beta(1e6, 1e6)"},
    )
    paths = bm.forecast(sample_quietly(model, small_panel, tune=30, draws=20), 4, paths=20)
    changes = np.log(paths.rate).diff("year").mean(["sample", "population", "age"])
    np.testing.assert_allclose(changes, -0.01 - 0.01 * 0.5 ** np.arange(2, 5), atol=1e-4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: (), "needs terms"),
        (lambda: (Age("alpha"), RandomWalk("kappa")), "an Age, a Period, a Cohort"),
        (lambda: (Age("alpha"), Age("other")), "who shares them"),
        (lambda: (SmoothAge("alpha", sums_to=0),), "takes no constraint"),
        (lambda: (Cohort(ONE, Generations("g", smooth=1, rough=1, sums_to=0)),), "no constraint"),
        (lambda: (Period(Curve([(70, 1), (60, 2)]), Clock()),), "rising age"),
        (lambda: (KAPPA, KAPPA), "Two terms are named kappa"),
        (lambda: (Period(RandomWalk("kappa"), ONE),), "a pattern by age and then a process"),
        (lambda: (Age("alpha", by="region"),), "by must be one of"),
        (lambda: (Age("deaths"), KAPPA), "deaths is taken"),
        (lambda: (Age("drift"), KAPPA), "Two terms are named drift"),
        (lambda: (Period(ONE, RandomWalk("kappa", given="K")),), "no earlier"),
        (lambda: (KAPPA, Cohort(ONE, RandomWalk("gamma", given="kappa"))), "in the cohort"),
        (lambda: (Cohort(Age("beta", sums_to=1), AR1("gamma")),), "at_reference=1"),
        (lambda: (KAPPA, Period(Bends((2,)), CohortTrend("curve", (3,)))), r"be Bends\(\(3,"),
    ],
)
def test_a_list_that_makes_no_model_is_refused_at_once(make, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.Composed(*make())
