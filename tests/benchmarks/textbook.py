"""The baselines: our models and priors as a competent user would write them, from the MLE.

Each function returns draws by name on (chain, draw, ...), and what they cost.
"""

import time

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pymc.model.transform.optimization import freeze_dims_and_data

import bayesmort as bm
from bayesmort.inference.sampler.density import Density
from bayesmort.inference.sampler.transport import to_theta
from bayesmort.inference.sampler.whitening import whiten


def log_poisson(deaths, mean):
    """pm.Poisson would truncate fractional deaths."""
    return deaths * pt.log(mean) - mean


def log_negative_binomial(deaths, mean, size):
    counts = pt.gammaln(deaths + size) - pt.gammaln(size) + deaths * pt.log(mean / (mean + size))
    return counts + size * pt.log(size / (mean + size))


def reversion_start(model, data):
    """The two-stage estimate, or the rough one where sparse data have none."""
    start = dict(model.start(data))
    first = start["kappa_first"]
    kappa = np.column_stack([first, first + start["first_step"], start["kappa_later"]])
    if (data.deaths.sum("age") > 100).all():
        point = bm.estimate(model, data).parameters
        free = np.arange(data.sizes["age"]) != model.reference(data)
        start |= {name: point[name].values for name in model.headline if name in point}
        start |= {"alpha_free": point.alpha.values[free], "beta_free": point.beta.values[free]}
        kappa = point.kappa.values
    ones = np.ones(data.sizes["population"])
    values = {
        "alpha": start["alpha_free"],
        "beta": start["beta_free"],
        "kappa": kappa,
        "drift": start["drift"],
        "reversion": max(start["reversion"], 1e-3),
        "ar_unit": (start["ar"] + 1) / 2,
        "sigma": start["sigma"],
        "rho_unit": (np.clip(start["rho"], -0.95, 0.95) + ones) / 2,
    }
    return values | ({"dispersion": start["dispersion"]} if model.is_overdispersed else {})


def reversion(model, data):
    deaths, exposure = model.counts(data)
    (populations, years, ages), at = deaths.shape, model.reference(data)
    with pm.Model() as textbook:
        alpha, beta = (
            pm.Normal("alpha", 0, 3, shape=ages - 1),
            pm.Normal("beta", 1, 1, shape=ages - 1),
        )
        alpha = pt.concatenate([alpha[:at], [0.0], alpha[at:]])
        beta = pt.concatenate([beta[:at], [1.0], beta[at:]])
        drift, pull = pm.Normal("drift", 0, 0.05), pm.Beta("reversion", 1, 19)
        ar = pm.Deterministic("ar", 2 * pm.Beta("ar_unit", 6, 6) - 1)
        sigma = pm.InverseGamma("sigma", 4, 0.07, shape=populations)
        rho = 2 * pm.Beta("rho_unit", 4, 2, shape=populations) - 1
        covariance = pt.outer(sigma * rho, sigma * rho) + pt.diag(sigma**2 * (1 - rho**2))

        kappa = pm.Flat("kappa", shape=(populations, years))
        steps, now = pt.diff(kappa), kappa[:, 1:-1]
        expected = drift + ar * steps[:, :-1] + pull * (now.min(axis=0) - now)
        pm.Potential("first", pm.logp(pm.Normal.dist(-4, 2), kappa[:, 0]).sum())
        pm.Potential("second", pm.logp(pm.Normal.dist(0, 0.1), steps[:, 0]).sum())
        pm.Potential(
            "steps", pm.logp(pm.MvNormal.dist(expected.T, covariance), steps[:, 1:].T).sum()
        )

        mean = exposure * pt.exp(alpha + beta * kappa[..., None])
        if model.is_overdispersed:
            size = pm.LogNormal("dispersion", -3.5, 1, shape=populations)[:, None, None] ** -2
            pm.Potential("deaths", log_negative_binomial(deaths, mean, size).sum())
        else:
            pm.Potential("deaths", log_poisson(deaths, mean).sum())
    return textbook, reversion_start(model, data)


def lee_carter_start(model, data):
    point, ages = bm.estimate(model, data).parameters.isel(population=0), data.sizes["age"]
    return {
        "alpha": point.alpha.values,
        "beta_free": point.beta.values * ages - 1,
        "walk": (point.kappa.values[1:] - point.kappa.values[0]) / ages,
        "drift_per_age": point.drift.values / ages,
        "sigma_per_age": point.sigma.values / ages,
    }


def lee_carter(model, data):
    deaths, exposure = (x[0] for x in model.counts(data))
    years, ages = deaths.shape
    with pm.Model() as textbook:
        alpha = pm.Normal("alpha", -5, 3, shape=ages)
        beta = 1 + pm.ZeroSumNormal("beta_free", 1, shape=ages)
        drift, sigma = pm.Normal("drift_per_age", 0, 0.05), pm.LogNormal("sigma_per_age", -3.7, 0.7)
        kappa = pt.concatenate([[0.0], pm.Flat("walk", shape=years - 1)])
        pm.Potential("steps", pm.logp(pm.Normal.dist(drift, sigma), pt.diff(kappa)).sum())
        mean = exposure * pt.exp(alpha + beta * (kappa - kappa.mean())[:, None])
        pm.Potential("deaths", log_poisson(deaths, mean).sum())
    return textbook, lee_carter_start(model, data)


def as_built(model, data):
    """The model's own PyMC graph, neither fused nor whitened, started at our mode."""
    density = Density(built := model.build(data)).compile()
    map_ = whiten(density, density.flatten(model.start(data)), model.blocks())
    mode = density.split(to_theta(np.zeros(density.size), map_))
    start = {}
    for rv in built.free_RVs:
        transform, value = built.rvs_to_transforms.get(rv), pt.as_tensor(mode[rv.name])
        value = transform.backward(value, *rv.owner.inputs) if transform else value
        start[rv.name] = value.eval(mode="FAST_COMPILE")
    return freeze_dims_and_data(built), start


def run(writer, model, data, tune, draws, chains):
    textbook, start = writer(model, data)
    started = time.process_time()
    compiled = nutpie.compile_pymc_model(textbook, initial_points=start, jitter_rvs=set())
    ready = time.process_time()
    settings = {"tune": tune, "draws": draws, "chains": chains, "cores": 1, "seed": 1}
    trace = nutpie.sample(compiled, progress_bar=False, **settings)
    steps, warm_up = trace.sample_stats.n_steps.values, trace.warmup_sample_stats.n_steps.values
    return {name: values.values for name, values in trace.posterior.items()}, {
        "compile": ready - started,
        "seconds": time.process_time() - ready,
        "steps": steps.mean(),
        "warm_up_share": warm_up.sum() / (warm_up.sum() + steps.sum()),
        "divergences": int(trace.sample_stats.diverging.sum()),
    }
