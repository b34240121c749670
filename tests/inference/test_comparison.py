import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import bayesmort as bm
from bayesmort.inference.comparison import leads
from bayesmort.inference.comparison.psis import pointwise_scores
from bayesmort.inference.comparison.scores import score
from bayesmort.inference.comparison.stacking import stacking_weights

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.data.errors.BayesmortWarning")


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("draws", [100, 2000])
def test_loo_is_arvizs_and_waic_is_its_definition(draws):
    rng = np.random.default_rng(0)
    values = (
        -0.5
        * (
            rng.normal(size=(40, 1)) * 3
            + np.geomspace(0.02, 3, 40)[:, None] * rng.normal(size=(40, draws))
        )
        ** 2
    )
    tree = az.from_dict({"log_likelihood": {"y": values.T[None]}, "posterior": {"x": values[:1]}})
    theirs, (elpd, k, lppd, p_waic) = (
        az.loo(tree, pointwise=True, reff=1.0),
        pointwise_scores(values).T,
    )
    assert k.min() < 0.3 and k.max() > 1
    np.testing.assert_allclose(elpd, theirs.elpd_i, atol=1e-8)
    np.testing.assert_allclose(k, theirs.pareto_k, atol=1e-8)
    np.testing.assert_allclose(lppd, special.logsumexp(values, axis=1) - np.log(draws))
    np.testing.assert_allclose(p_waic, values.var(axis=1, ddof=1))


@pytest.mark.parametrize(
    "model",
    [bm.MinimumReversion(), bm.AdaptiveReversion(), bm.MinimumReversion(kappa="fitted")],
    ids=repr,
)
def test_the_pointwise_log_likelihood_is_pymcs(model, small_panel, sample_quietly):
    data = small_panel.assign(deaths=small_panel.deaths.where(small_panel.age != 66, 3.0))
    fit = sample_quietly(model, data, draws=15, tune=15)
    options = {
        "progressbar": False,
        "extend_inferencedata": False,
        "compile_kwargs": {"mode": "FAST_COMPILE"},
    }
    (theirs,) = pm.compute_log_likelihood(fit.idata, model=model.build(data), **options).values()
    ours = bm.log_likelihood(fit)
    np.testing.assert_allclose(ours, theirs.values.reshape(ours.shape), rtol=1e-7)


def test_loo_agrees_with_exact_refits(small_panel, sample_quietly):
    data, model = small_panel.isel(population=[1, 2], year=slice(8)), bm.CommonAgeEffect()
    points = score(sample_quietly(model, data, draws=2000)).points
    errors = []
    for n in points.query("pareto_k < 0.5").eval("lppd - elpd_loo").nlargest(5).index:
        at, without = np.unravel_index(n, data.deaths.shape), data.copy(deep=True)
        without.deaths[at] = np.nan
        draws = sample_quietly(model, without, draws=2000).draws()
        log_rate = draws.alpha[:, at[2]] + draws.beta[:, at[2]] * draws.kappa[:, at[0], at[1]]
        mean = (data.exposure.values[at] * np.exp(log_rate)).values
        exact = np.log(stats.gamma.pdf(mean, data.deaths.values[at] + 1).mean())
        errors.append((points.elpd_loo[n] - exact, points.lppd[n] - exact))
    ours, in_sample = np.abs(errors).mean(axis=0)
    assert ours < 0.06 and in_sample > 4 * ours


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore:DataTree.ds is deprecated")
def test_arviz_compares_fits_as_we_do(small_panel, sample_quietly):
    data = small_panel.assign(deaths=small_panel.deaths.where(small_panel.year != 1975))
    fits = {name: sample_quietly(name, data) for name in ("lee-carter", "cbd")}
    trees = {name: bm.to_arviz(fit) for name, fit in fits.items()}
    ours, theirs = bm.compare(fits), az.compare(trees, round_to="none")
    assert list(theirs.index) == list(ours.index)
    np.testing.assert_allclose(theirs.elpd, ours.elpd_loo, atol=1)
    assert (
        1975 not in trees["cbd"].log_likelihood.year and "log_likelihood" not in fits["cbd"].idata
    )

    tree = trees["lee-carter"]
    assert tree.observed_data.deaths.dims == ("population", "year", "age")
    assert stats.kstest(az.loo_pit(tree).observed, "uniform").statistic < 0.1
    assert tree.prior.drift_per_age.std() == pytest.approx(0.05, rel=0.1)
    exact = stats.norm.logpdf(tree.posterior.alpha, -5, 3).sum(axis=(2, 3))
    np.testing.assert_allclose(tree.log_prior.alpha, exact)
    sensitivity = az.psense_summary(tree, var_names=["alpha"])
    assert sensitivity["prior"].max() < 0.05 < sensitivity["likelihood"].median()
    plt.switch_backend("agg")
    az.plot_ppc_dist(tree, num_samples=5)
    az.plot_prior_posterior(tree, var_names=["drift"])
    plt.close("all")


def test_arviz_takes_the_steps_of_kappa_and_fewer_draws(small_panel, sample_quietly):
    tree = bm.to_arviz(sample_quietly(bm.MinimumReversion(kappa="fitted"), small_panel), draws=40)
    sizes = {"chain": 2, "draw": 40, "population": 3, "point": 14}
    assert tree.posterior_predictive.observed.sizes == sizes


def test_the_prior_fan_is_as_wide_as_the_priors_make_it(small_panel):
    priors = {"drift": "Normal(-0.02, 0.01)", "sigma": "LogNormal(-9, 0.01)"}
    model = bm.LeeCarter(priors=priors | {"beta": "Normal(1, 0.001)"})
    data = small_panel.isel(population=[0])
    ax = bm.plot.prior_fan(model, data, what="rate", age=70, horizon=20)
    band = ax.collections[1].get_paths()[0].vertices
    ends = np.log(band[band[:, 0] == data.year.values[-1] + 20, 1])
    last = (data.deaths / data.exposure).sel(age=70)[0, -1].item()
    assert np.exp((ends.min() + ends.max()) / 2) == pytest.approx(
        last * np.exp(-20 * 0.02), rel=0.05
    )
    assert np.ptp(ends) == pytest.approx(20 * 0.01 * 2 * 1.645, rel=0.15)
    plt.close("all")


@pytest.mark.parametrize("axis", ["year", "age", "cohort"])
def test_the_standard_error_allows_for_misfit_that_runs_along_an_axis(axis):
    counted = xr.DataArray(np.ones((2, 40, 40), bool), dims=("population", "year", "age"))
    _, year, age = np.indices(counted.shape).reshape(3, -1)
    cluster = {"year": year, "age": age, "cohort": year - age + 39}[axis]
    values = np.random.default_rng(0).standard_normal(80)[cluster]
    exact = np.linalg.norm(np.bincount(cluster))
    assert leads.clustered_error(values, counted) == pytest.approx(exact, rel=0.3)


def test_no_winner_is_named_where_bad_points_decide(small_panel, sample_quietly):
    shocks = np.random.default_rng(0).normal(0, 0.25, small_panel.deaths.shape)
    data = small_panel.assign(deaths=small_panel.deaths * np.exp(shocks))
    fits = {
        "few": sample_quietly("common-age-effect", data, draws=50),
        "many": sample_quietly("minimum-reversion", data, draws=500),
    }
    # The models are alike, and fewer draws flatter one.
    unequal = bm.compare({name: score(fit) for name, fit in fits.items()})
    assert unequal["lead"].to_dict() == {"few": "", "many": "unreliable"}
    assert "names no winner" in unequal.attrs["warnings"][-1]
    assert bm.compare(fits)["elpd_diff"].min() > unequal["elpd_diff"].min() / 2

    fits["noisy"] = sample_quietly(bm.CommonAgeEffect(deaths="negative-binomial"), data)
    table = bm.compare(fits)
    assert table["lead"].tolist() == ["", "clear", "clear"]
    assert "100% against few" in table.attrs["warnings"][-2]
    assert "deaths of many may be that likelihood's" in table.attrs["warnings"][-1]


def test_stacking_finds_a_known_mixture_even_where_densities_underflow():
    rng = np.random.default_rng(0)
    y = rng.normal(np.where(rng.random(20_000) < 0.3, 0, 4))
    densities = stats.norm.logpdf(y[:, None], [0, 4, 9]) - 2000
    np.testing.assert_allclose(stacking_weights(densities), [0.3, 0.7, 0], atol=0.01)


def test_a_bic_stands_only_beside_others_of_the_same_observations(small_panel, sample_quietly):
    names = ("common-age-effect", "minimum-reversion")
    fits = {name: sample_quietly(name, small_panel) for name in names}
    table = bm.compare(fits)
    assert table.loc[names[0], "bic"] == bm.estimate(names[0], small_panel).bic
    assert np.isnan(table.loc[names[1], "bic"])
    assert table.weight.sum() == pytest.approx(1) and table.elpd_diff.iloc[0] == 0
    np.testing.assert_allclose(table.elpd_waic, table.elpd_loo, atol=3)

    steps = sample_quietly(bm.MinimumReversion(kappa="fitted"), small_panel)
    assert bm.compare([steps]).bic.item() == bm.estimate(names[1], small_panel).bic
    others = {
        "steps of the fitted": steps,
        "year 1985": sample_quietly(names[0], small_panel.isel(year=slice(15))),
        "values differ": sample_quietly(
            names[0], small_panel.assign(deaths=small_panel.deaths + 1)
        ),
        "shock": sample_quietly(bm.CommonAgeEffect(shocks=[1980]), small_panel),
    }
    for reason, other in others.items():
        with pytest.raises(bm.InputError, match=f"{reason}.*backtest"):
            bm.compare(fits | {"other": other})


def test_a_badly_fitted_cell_is_counted_and_warned_of(small_panel, sample_quietly):
    data = small_panel.copy(deep=True)
    data.deaths[0, 4, 4] *= 2
    fit = sample_quietly("common-age-effect", data)
    with pytest.warns(bm.SamplingWarning, match="Pareto k"):
        assert bm.compare([fit]).n_high_pareto_k.item() >= 1


def test_pymcs_own_posterior_predictive_takes_our_fit(small_panel, sample_quietly):
    fit = sample_quietly("minimum-reversion", small_panel, draws=20)
    options = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 1}
    deaths = pm.sample_posterior_predictive(fit.idata, fit.model.build(fit.data), **options)
    mean = deaths.posterior_predictive.deaths.mean(["chain", "draw"])
    np.testing.assert_allclose(mean, small_panel.deaths, rtol=0.15)


def test_replicates_scatter_about_the_data_as_poisson_counts_do(small_panel, sample_quietly):
    checks = bm.replicate(sample_quietly("minimum-reversion", small_panel))
    z = (checks.observed - checks.replicated.mean("sample")) / checks.replicated.std("sample")
    assert 0.75 < z.std() < 1.1
