"""Each fast path against the plain one."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from numba.core import event

import bayesmort as bm
from bayesmort.inference.convergence import convergence
from bayesmort.inference.graphs import interpret
from bayesmort.inference.samplers.fast.agreement import compare
from bayesmort.inference.samplers.fast.count_kernels import negative_binomial, poisson
from bayesmort.inference.samplers.fast.damped_kernel import damped_density
from bayesmort.inference.samplers.fast.density import Density
from bayesmort.inference.samplers.fast.shear import sheared
from bayesmort.inference.samplers.fast.transport import transport
from bayesmort.inference.samplers.fast.whitening import _across, whiten
from bayesmort.models.distributions.compiled import c_function, fast_exp, fast_log, fast_sin
from bayesmort.models.distributions.deaths import NO_COHORT, NegativeBinomialDeaths
from bayesmort.models.distributions.kernel_op import read_only
from bayesmort.models.distributions.priors import FAMILIES, POSITIVE, REAL, SIGNED_UNIT, UNIT, Prior
from bayesmort.models.distributions.walk import walk

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
EACH = dict.fromkeys(("drift", "reversion", "ar"), "per-population")


@pytest.fixture(scope="module")
def gappy(small_panel):
    data = small_panel.copy(deep=True)
    data.deaths[0, 5:7], data.deaths[1, :, 2], data.exposure[2, 3, 4] = np.nan, 0, 0
    with pytest.warns(bm.DataWarning, match="Masked"):
        return bm.LeeCarter().prepare(data)


def density_and_start(model, data):
    data = model.prepare(data)
    density = Density(model.build(data))
    return density, density.flatten(model.start(data))


def assert_is_pymcs(density, theta):
    values, logp = density.model.value_vars, density.model.logp()
    plain = interpret(values, [logp, *pt.grad(logp, values)])(*density.split(theta).values())
    value, gradient = density.as_written()(theta)
    assert value == pytest.approx(plain[0], rel=1e-9, abs=1e-5)
    slopes = np.concatenate([slope.ravel() for slope in plain[1:]])
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        bm.CommonAgeEffect(),
        bm.MinimumReversion(towards="mean", **EACH),
        bm.MinimumReversion(towards=2, deaths="negative-binomial", rho="common"),
        bm.MinimumReversion(towards="maximum", kappa="fitted", drift="none"),
        bm.LeeCarter(deaths="negative-binomial", priors={"dispersion": "LogNormal(0, 0.3)"}),
        bm.CBD(shocks=[1980]),
        bm.LiLee(),
        bm.AdaptiveReversion(cohort=True),
        bm.RenshawHaberman(clip=2),
        bm.M8(deaths="negative-binomial"),
        bm.APCI(),
    ],
    ids=repr,
)
def test_the_program_gives_the_plain_models_density_and_gradient(model, gappy):
    density, start = density_and_start(model, gappy)
    assert_is_pymcs(density, start + np.random.default_rng(0).normal(0, 0.001, density.size))


def test_so_does_that_of_a_users_graph():
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        scale, share = pm.Gamma("scale", 3, 2), pm.Beta("share", 2, 3)
        walk = pm.StudentT("steps", 4, mu=0, sigma=scale, shape=(2, 5)).cumsum(axis=1)
        mean = pt.tanh(walk[1, ::-1]) @ rng.normal(size=(5, 3)) * share
        pm.Normal("y", mean, scale + share, observed=rng.normal(size=(4, 3)))
        pm.Poisson("n", pt.exp(walk[0, [0, 0, 3]]), observed=[0, 2, 5])
        pm.Potential("tilt", pt.tanh(scale))
    density = Density(model)
    assert_is_pymcs(density, rng.normal(0, 0.5, density.size))


LAWS = [
    *("Normal", "Laplace", "Cauchy", "Gumbel", "Logistic", "Moyal", "LogNormal"),
    *("Gamma", "InverseGamma", "Weibull", "Wald", "Pareto", "Beta", "Kumaraswamy", "HalfStudentT"),
]


@pytest.mark.parametrize("name", LAWS)
def test_so_does_each_of_pymcs_laws_with_whole_or_unknown_parameters(name):
    with pm.Model() as model:
        law, scale = getattr(pm, name), pm.Exponential("scale", 2)
        law("x", 3, 2, shape=2)
        law("y", 1 + scale, pm.HalfNormal("other", 3))
    density = Density(model)
    assert_is_pymcs(density, density.flatten({}) + np.linspace(-0.3, 0.4, density.size))


@pytensor.config.change_flags(mode="FAST_COMPILE")  # or the reference takes long to compile
def test_so_do_its_laws_of_counts_and_of_bounded_values():
    with pm.Model() as model:
        share, mean = pm.Uniform("share", 0, 1), pm.Uniform("mean", 1, 9)
        pm.Binomial("a", 9, share, observed=[0, 4, 9])
        pm.Bernoulli("b", logit_p=mean - 3, observed=[0, 1])
        pm.NegativeBinomial("c", mean, 1 / share, observed=[0, 7])
    density = Density(model)
    assert_is_pymcs(density, density.flatten({}) + np.linspace(-0.3, 0.4, density.size))


def test_so_does_every_prior_that_a_user_can_set_whole_or_cut_to_a_range():
    with pm.Model() as model:
        for family, (names, _) in FAMILIES.items():
            prior = Prior(family, *np.linspace(0.5, 3, len(names)).tolist())
            for n, allowed in enumerate([REAL, POSITIVE, UNIT, SIGNED_UNIT]):
                prior.create(f"{family}{n}", allowed)
    density = Density(model)
    compare(density, density.flatten({}))


def invalid_laws():
    cells, factors = np.ones((1, 3, 2)), (np.zeros((1, 2)), np.ones((1, 1, 2)), np.zeros((1, 1, 3)))
    series = np.zeros((2, 2)), np.ones(4)
    return {
        "Poisson": lambda x: pm.Poisson("y", x, observed=[0, 0]),
        "Bernoulli": lambda x: pm.Bernoulli("y", 1 - x, observed=[1, 1]),
        "Gamma": lambda x: pm.Gamma("y", x * [1, 2], 1, observed=[1, 2]),
        "sigma of a walk": lambda x: walk("y", *series, drift=0, sigma=x),
        "rho of a walk": lambda x: walk("y", *series, drift=0, sigma=1, rho=1 - x),
        "dispersion": lambda x: NegativeBinomialDeaths.create(
            "y", cells, x * cells[:, 0], *factors, *NO_COHORT, observed=cells
        ),
    }


@pytest.mark.parametrize("law", invalid_laws().values(), ids=invalid_laws())
def test_an_invalid_parameter_has_no_density_in_either(law):
    with pm.Model() as model:
        law(pm.Normal("x"))
    density = Density(model)
    theirs = model.compile_logp(mode="FAST_COMPILE")
    point = np.full(density.size, 0.5)
    assert_is_pymcs(density, point)
    with np.errstate(all="ignore"):
        values = dict(zip(map(str, model.value_vars), density.split(-point).values(), strict=True))
        assert density.as_written()(-point)[0] == theirs(values) == -np.inf


def test_another_model_prior_or_panel_compiles_nothing(gappy):
    whiten(*density_and_start(bm.MinimumReversion(), gappy))
    other = bm.example().isel(age=slice(30, 50), year=slice(20))
    for model in (bm.LeeCarter(priors={"drift": "StudentT(4, 0, 1)"}), bm.CBD(), bm.LiLee()):
        with event.install_recorder("numba:compile") as recorder:
            program = whiten(*density_and_start(model, other))
        assert not recorder.buffer
        for wild in (-1e4, -40, 40, 1e4):
            assert not program(np.full(program.size, wild))[0] > program(np.zeros(program.size))[0]


def differences(function, at, step):
    moves = step * np.eye(len(at))
    return np.stack([(function(at + h) - function(at - h)) / (2 * step) for h in moves], axis=-1)


def thinned(data, shares):
    share = xr.DataArray(shares, dims="population")
    return data.assign(deaths=(data.deaths * share).round(), exposure=data.exposure * share)


def with_own_factors(data):
    rng = np.random.default_rng(0)
    own = rng.normal(0, 0.3, (3, data.sizes["year"], 1)) * rng.normal(
        size=(3, 1, data.sizes["age"])
    )
    return data.assign(deaths=data.deaths * np.exp(own))


def both_sexes(data):
    four = bm.example().isel(population=slice(4)).sel(age=data.age, year=data.year[:8])
    sex, country = ["male", "female"] * 2, ["A", "A", "B", "B"]
    return four.assign_coords(sex=("population", sex), country=("population", country))


@pytest.mark.parametrize(
    ("model", "change"),
    [
        (bm.MinimumReversion(), lambda data: data),
        (bm.MinimumReversion(towards="mean", **EACH), lambda data: thinned(data, [1, 1e-3, 1e-3])),
        (bm.Plat(), lambda data: data.isel(population=[0])),
        (bm.AdaptiveReversion(cohort=True), lambda data: data),
        (bm.AdaptiveReversion(), both_sexes),
        (bm.LiLee(), with_own_factors),
    ],
    ids=["kinks", "sparse", "cohort", "recommended", "both sexes", "two factors"],
)
def test_the_change_of_variables_has_the_right_jacobian_and_gradient(model, change, gappy):
    density, start = density_and_start(model, change(gappy))
    program, plain, constants = whiten(density, start), density.as_written(), []
    for z in np.random.default_rng(0).normal(size=(2, density.size)):
        volume = np.linalg.slogdet(differences(program.parameters, z, 1e-5))[1]
        constants.append(program(z)[0] - plain(program.parameters(z))[0] - volume)
        slopes = differences(lambda z: program(z)[0], z, 1e-4)
        np.testing.assert_allclose(program(z)[1], slopes, atol=2e-3, rtol=1e-4)
    # The constant matters too, since peaks are weighed by it.
    assert constants == pytest.approx([-program.log_volume] * 2, abs=1e-3)
    moved = transport(density, start)
    np.testing.assert_allclose(moved.program.parameters(moved.origin), start, atol=1e-5)


def assert_nearly_standard(model, data):
    """From its centre to a typical point, a standard normal density falls by half its size."""
    program = whiten(*density_and_start(model, data))
    points = np.random.default_rng(1).standard_normal((9, program.size))
    falls = [program(0 * z)[0] - program(z)[0] for z in points]
    assert np.median(falls) == pytest.approx(program.size / 2, rel=0.25)


@pytest.mark.parametrize("sex", ["male", "female"])
def test_the_kinks_of_the_minimum_do_not_spoil_the_whitening(sex, hmd):
    panel = bm.read(hmd, sex=sex, ages=(55, 89), years=(1951, 1999))
    for last in (1975, 1987, 1999):
        data = panel.sel(year=slice(last)).dropna("population", subset=["deaths"])
        assert_nearly_standard(bm.MinimumReversion(), data)


def test_females_of_all_ages_are_whitened_to_nearly_a_standard_normal(hmd):
    populations = ["CHL", "GRC", "HKG", "ISR", "RUS", "TWN"]
    panel = bm.read(hmd, sex="female", populations=populations, ages=(0, 95))
    assert_nearly_standard(bm.AdaptiveReversion(), panel.sel(year=slice(1951, 2009)))


def test_very_wide_directions_of_nearly_one_width_are_all_found():
    curvature = np.r_[6e-5, 6.1e-5, 1.3e-4, np.geomspace(0.5, 2, 2000)]

    def function(z):
        return -curvature @ z**2 / 2, -curvature * z

    found = _across(function, len(curvature), np.random.default_rng(0))
    np.testing.assert_allclose(1 + found.gains[:3], curvature[:3] ** -0.5, rtol=0.05)


def test_a_direction_that_is_flat_only_near_the_centre_is_not_stretched_through_its_walls():
    curvature, walls = np.r_[1e-4, np.ones(9)], np.r_[1e-5, np.zeros(9)]

    def function(z):
        return -curvature @ z**2 / 2 - walls @ z**4, -curvature * z - 4 * walls * z**3

    grid = np.linspace(-100, 100, 2001)
    true_width = np.average(grid**2, weights=np.exp(-1e-4 * grid**2 / 2 - 1e-5 * grid**4)) ** 0.5
    found = _across(function, len(curvature), np.random.default_rng(0))
    assert 0.5 < (1 + found.gains[0]) / true_width < 2


def test_the_negative_binomial_kernel_becomes_poisson_as_the_dispersion_vanishes():
    rng, no_cohort = np.random.default_rng(0), (np.zeros((1, 1)),) * 2
    factors = np.full((1, 6), -4.0), np.ones((1, 1, 6)), rng.normal(0, 0.1, (1, 1, 9)), *no_cohort
    cells = rng.poisson(1800, (1, 9, 6)).astype(float), np.full((1, 9, 6), 1e5)
    limit = poisson(*factors, *cells)[0]
    for dispersion in (1e-7, 1e-9, 1e-12):
        value, slope, *_ = negative_binomial(np.full((1, 6), dispersion), *factors, *cells)
        assert value == pytest.approx(limit, abs=1e-4)
        np.testing.assert_allclose(slope * dispersion, 0, atol=1e-4)


def test_exp_and_log_are_accurate_and_exp_is_safe():
    for x in np.linspace(-700, 700, 3001) + 0.123:
        assert fast_exp(x) == pytest.approx(np.exp(x), rel=1e-13, abs=0)
        assert fast_log(np.exp(x)) == pytest.approx(x, rel=1e-13)
    assert 0 < fast_exp(-np.inf) < 1e-300 and 1e300 < fast_exp(np.inf) < np.inf
    assert np.isnan(fast_exp(np.nan))


def test_sin_is_accurate():
    for x in np.linspace(-np.pi / 2, np.pi / 2, 101):
        assert fast_sin(x) == pytest.approx(np.sin(x), abs=1e-15)


def test_rhat_and_ess_are_arvizs():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 400, 6))
    for t in range(1, 400):
        draws[:, t] += [0, 0.5, 0.95, -0.6, 0.3, 0.3] * draws[:, t - 1]
    draws[0, :, 4] += 2  # a chain apart
    draws[..., 5] = draws[..., 5].round(1)  # ties
    data = xr.Dataset({"x": (("chain", "draw", "n"), draws)})
    theirs = az.rhat(data), az.ess(data), az.ess(data, method="tail", prob=(0.05, 0.95))
    np.testing.assert_allclose(convergence(draws), np.transpose([d.x for d in theirs]), rtol=1e-8)


def _reciprocal(x):
    return 1 / x


def test_a_compiled_instruction_divides_by_zero_as_numpy_does():
    assert c_function(_reciprocal, "float64(float64)").ctypes(0.0) == np.inf


def test_a_scale_that_underflows_gives_no_density_and_no_exception():
    parameters = np.array([[0.0], [0.5], [0.1], [1.0]])
    total = damped_density(*map(read_only, (np.ones((1, 5)), parameters)))[0]
    assert not np.isfinite(total)


def test_the_shear_takes_up_many_weak_ties_to_one_scale():
    """Each tie is 0.05, and together they explain half of the leader's curvature."""
    with pm.Model() as model:
        leader = pm.Normal("leader", 0, 2**0.5)
        pm.Normal("followers", 0.05 * leader, shape=200)
    density = Density(model)
    tied = density.as_written()
    program = sheared(tied, lambda z: tied(z)[1], np.arange(density.size) == 0)
    z = np.random.default_rng(0).standard_normal(density.size)
    np.testing.assert_allclose(program(z)[1], -z, atol=1e-6)
    assert program(z)[0] == pytest.approx(tied(program.parameters(z))[0])
