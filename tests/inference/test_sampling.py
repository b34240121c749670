import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data import example
from bayesmort.inference.convergence import convergence
from bayesmort.inference.diagnostics import diagnose
from bayesmort.inference.sampling import resume_or_sample

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")


def test_the_joint_model_recovers_what_made_the_example(seed):
    fit = bm.sample(bm.MinimumReversion(), bm.example(), seed=seed, progress=False)
    assert not fit.diagnostics.problems and not fit.cautions
    truth = {name: value for name, value in example.DYNAMICS.items() if name != "rho"}
    for name, (_, _, sigma) in example.POPULATIONS.items():
        truth |= {f"sigma[{name}]": sigma, f"rho[{name}]": example.DYNAMICS["rho"]}
    summary = fit.summary().loc[list(truth)]
    z = (summary["mean"] - list(truth.values())) / summary["sd"]
    assert z.abs().max() < 3 and 0.3 < (z**2).mean() < 2.5
    fixed = fit.draws().sel(age=70)
    assert (fixed.alpha == 0).all() and (fixed.beta == 1).all()


def test_the_papers_panel_gives_the_independent_posterior(hmd, reference, seed):
    populations = reference["minimum_reversion"][3]["populations"].split(",")
    data = bm.read(hmd, sex="male", populations=populations, ages=(0, 95), years=(1951, 2011))
    with pytest.warns(bm.DataWarning, match="too narrow"):
        fit = bm.sample(bm.MinimumReversion(), data, seed=seed, progress=False)
    assert not fit.diagnostics.problems
    published = {"drift": (-0.018, 0.003), "reversion": (0.015, 0.005), "ar": (-0.26, 0.035)}
    for name, (mean, sd) in published.items():
        ours = fit.summary().loc[name]
        assert (ours["mean"], ours["sd"]) == (
            pytest.approx(mean, abs=sd / 2),
            pytest.approx(sd, rel=0.25),
        )


def test_li_lee_is_sampled_at_the_peak_with_the_mass_and_not_the_highest(hmd, seed):
    populations = ["SWE", "NOR", "DNK", "FIN"]
    data = bm.read(hmd, sex="male", populations=populations, ages=(55, 89), years=(1980, 2019))
    fit = bm.sample("li-lee", data, seed=seed, progress=False)
    assert not fit.diagnostics.problems and "several peaks" in fit.cautions[0]
    # The likelihood is highest where the common trend rises, and phi is 0.99.
    assert bm.estimate("li-lee", data).parameters["phi"].mean() > 0.95
    assert fit.draws()["drift_per_age"].mean() == pytest.approx(-0.022, abs=0.002)
    assert fit.draws()["phi"].mean() == pytest.approx(0.88, abs=0.02)
    rate = bm.forecast(fit, 30)["rate"].sel(population="SWE", year=2049, age=75).median()
    assert rate == pytest.approx(12.3e-3, rel=0.05)


def test_a_seed_repeats_on_any_number_of_cores(small_panel, sample_quietly):
    model = bm.MinimumReversion()
    first = sample_quietly(model, small_panel, seed=None, cores=1)
    again = sample_quietly(model, small_panel, seed=first.seed, cores=2)
    assert first.idata.posterior.equals(again.idata.posterior)
    assert not first.draws().equals(sample_quietly(model, small_panel, seed=first.seed + 1).draws())


def test_a_short_run_warns_with_what_to_do(small_panel, seed):
    with pytest.warns(bm.SamplingWarning, match="more draws"):
        fit = bm.sample("minimum-reversion", small_panel, seed=seed, draws=30, progress=False)
    with pytest.warns(bm.SamplingWarning, match="more draws"):
        assert "more draws" in bm.forecast(fit, 2).attrs["warnings"]


def test_each_kind_of_bad_sampling_is_named():
    rng, dims = np.random.default_rng(0), ("chain", "draw")
    good, calm = (
        rng.normal(size=(4, 500)),
        xr.Dataset({"diverging": (dims, np.zeros((4, 500), bool))}),
    )

    def problems(values, stats=calm):
        return " ".join(diagnose(xr.Dataset({"x": (dims, values)}), stats).problems)

    assert not problems(good)
    assert "disagree on x" in problems(good + np.arange(4)[:, None])
    assert "2000 of 2000 draws diverged" in problems(good, ~calm)
    assert problems(0 * good)
    assert "could not be reversed" in problems(good, calm.assign(irreversible=~calm.diverging))


@pytest.mark.parametrize(
    "option",
    [{"draws": 0}, {"seed": -1}, {"target_accept": 1}, {"draws": 10**10}, {"sampler": "stan"}],
)
def test_bad_settings_are_refused(option, small_panel):
    with pytest.raises(bm.InputError, match=next(iter(option))):
        bm.sample("minimum-reversion", small_panel, **option)


@pytest.fixture(scope="module")
def awkward():
    """Bands from 20 to an open age, an age without deaths, a gap, and ragged ends."""
    data = bm.example().isel(population=slice(1, 5), year=slice(25), age=slice(20, 95))
    data = data.drop_vars("age_width").coarsen(age=5, coord_func="min").sum(keep_attrs=True)
    data = data.assign_coords(age_width=("age", [5.0] * 14 + [np.inf]))
    data.deaths[3, :, 0] = 0
    data.deaths[0, 10:14] = data.deaths[1, :6] = data.deaths[2, -3:] = np.nan
    data.deaths[3, ::2, -1] = data.exposure[3, ::2, -1] = 0
    return data


@pytest.mark.filterwarnings("ignore::bayesmort.SamplingWarning")
@pytest.mark.parametrize(
    "name",
    ["common-age-effect", "minimum-reversion", "adaptive-reversion", "lee-carter", "cbd", "li-lee"],
)
def test_awkward_data_go_through_every_count_model(name, awkward, sample_quietly):
    fit = sample_quietly(name, awkward, draws=400)
    assert fit.data.sizes == awkward.isel(age=slice(-1)).sizes  # all but the open age
    assert fit.diagnostics.max_rhat < 1.25
    fitted = fit.model.factors(fit.draws(), fit.data).log_rate()
    fitted = fitted.sel(age=70).isel(population=0).transpose("sample", "year")
    assert convergence(fitted.values.reshape(2, -1, 25))[:10, 0].max() < 1.25
    expectancy = bm.life_expectancy(bm.forecast(fit, 5, jump_off="observed"))
    assert "20" in expectancy.attrs["long_name"]
    middle = expectancy.median("sample")
    assert ((middle > 50) & (middle < 62)).all()
    spread = fitted.std("sample")
    assert spread[11] > 1.2 * spread[5]  # latent in the gap
    assert np.isfinite(bm.compare([fit]).elpd_loo).all()


@pytest.mark.parametrize("blocs", [1, 2])
def test_two_blocs_are_told_of_and_one_loading_cures_them(blocs, seed):
    rng, ages = np.random.default_rng(0), np.arange(68, 73)
    shocks = 0.9 * rng.normal(size=(blocs, 50)).repeat(8 // blocs, 0) + rng.normal(0, 0.44, (8, 50))
    rates = np.exp(-3.5 + np.cumsum(0.03 * shocks - 0.015, axis=1)[..., None] + 0.1 * (ages - 70))
    labels = {"population": list("ABCDEFGH"), "year": 1970 + np.arange(50), "age": ages}
    deaths = xr.DataArray(rng.poisson(3e5 * rates), labels)
    data = xr.Dataset({"deaths": deaths, "exposure": 0 * deaths + 3e5})
    said = " ".join(bm.sample("minimum-reversion", data, seed=seed, progress=False).cautions)
    assert ("rho=common" in said) == (blocs == 2)
    if blocs == 2:
        assert "A, B, C, D move" in said or "E, F, G, H move" in said
        cured = bm.sample(bm.MinimumReversion(rho="common"), data, seed=seed, progress=False)
        assert not cured.diagnostics.problems


def test_sparse_data_sample_cleanly(tmp_path, seed):
    data = bm.example().isel(population=slice(3), year=slice(25), age=slice(60, 85))
    share = 30 / data.exposure.mean(["year", "age"])
    deaths = np.random.default_rng(0).binomial(data.deaths.astype(int), share.values[:, None, None])
    thin = data.assign(deaths=data.deaths.copy(data=deaths), exposure=data.exposure * share)
    assert (thin.deaths <= 2).mean() > 0.75
    fit = bm.sample("minimum-reversion", thin, seed=seed, progress=False)
    assert not fit.diagnostics.problems

    # A new process takes the machine code from the cache, with every kernel that it calls.
    fit.save(path := tmp_path / "fit.nc")
    program = (
        "import sys, bayesmort as bm; old = bm.load(sys.argv[1]); "
        "new = bm.sample(old.model, old.data, seed=old.seed, draws=5); "
        "sys.exit(not (new.draws().drift[:5] == old.draws().drift[:5]).all())"
    )
    assert subprocess.run([sys.executable, "-c", program, path], check=False).returncode == 0


@pytest.mark.filterwarnings("ignore::bayesmort.SamplingWarning")
def test_a_fit_resumes_only_for_the_same_data_and_settings(small_panel, tmp_path):
    def seconds(data=small_panel, **changes):
        options = {"seed": 1, "draws": 20, "tune": 20, "progress": False} | changes
        return resume_or_sample(tmp_path / "fit.nc", bm.MinimumReversion(), data, **options).seconds

    assert seconds() == seconds()
    assert seconds() != seconds(draws=21)
    assert seconds() != seconds(small_panel.assign(deaths=small_panel.deaths + 1))


def test_warnings_name_the_users_own_line(small_panel):
    with pytest.warns(UserWarning) as said:
        bm.forecast(bm.sample("lee-carter", small_panel, draws=20, tune=20, progress=False), 5)
    assert {each.filename for each in said} == {__file__}


@pytest.mark.filterwarnings("ignore::bayesmort.SamplingWarning")
def test_a_dispersion_that_only_some_ages_show_mixes_well(hmd, seed):
    data = bm.read(hmd, sex="male", populations=["NLD"], ages=(0, 95), years=(1960, 2019))
    fit = bm.sample(bm.AdaptiveReversion(), data, seed=seed, draws=250, progress=False)
    assert fit.diagnostics.table.loc[["dispersion", "dispersion_shape"], "ess_bulk"].min() > 200
