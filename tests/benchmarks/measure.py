"""Measurements within a process: measure.py FUNCTION HMD CASES SETTINGS prints JSON.

CASES gives each model's panel, and SETTINGS replaces the samplers' defaults. Today's code and the
release's both run this file.
"""

import functools
import json
import sys
import time
import warnings

import numpy as np
from panels import case

import bayesmort as bm

try:
    from bayesmort.inference.convergence import convergence
except ImportError:  # the release's place for it
    from bayesmort.inference.sampler.convergence import convergence

AGREEMENT = ("drift", "reversion", "ar", "drift_per_age", "sigma_per_age")
LEAST_SECONDS, MOST_SEEDS = 3, 5
BASELINE = {"tune": 1000, "draws": 2000, "chains": 4}


def means(draws):
    """The posterior mean of each scalar that the samplers share, and its Monte Carlo error."""
    named = {k: np.reshape(draws[k], (*draws[k].shape[:2], -1)) for k in AGREEMENT if k in draws}
    return {
        name: (x.mean(), x.std() / np.sqrt(convergence(x)[0, 1]))
        for name, x in named.items()
        if x.shape[-1] == 1
    }


def ours(model, data, **settings):
    """The whole of ``sample``, with nothing to compile. A quick fit is averaged over seeds."""
    corner = data.isel(population=slice(4))
    bm.sample(model, corner, seed=0, draws=5, tune=5, chains=1, progress=False)
    seconds, runs = [], []
    while sum(seconds) < LEAST_SECONDS and len(runs) < MOST_SEEDS:
        started = time.process_time()
        fit = bm.sample(model, data, seed=1 + len(runs), cores=1, progress=False, **settings)
        seconds.append(time.process_time() - started)
        runs.append(fit.diagnostics)
    return {
        "seconds": np.mean(seconds),
        "run": "{chains} × ({tune:,} + {draws:,})".format(**fit.settings),
        "steps": float(fit.idata.sample_stats.n_steps.mean()),
        "means": means({name: x.values for name, x in fit.idata.posterior.items()}),
        "max_rhat": max(run.max_rhat for run in runs),
        "min_ess_bulk": np.mean([run.min_ess_bulk for run in runs]),
        "min_ess_tail": np.mean([run.min_ess_tail for run in runs]),
        "divergences": sum(run.divergences for run in runs),
    }


def baseline(run, settings):
    settings = BASELINE | settings
    draws, cost = run(**settings)
    flat = np.concatenate([np.reshape(x, (*x.shape[:2], -1)) for x in draws.values()], axis=2)
    rhat, bulk, tail = convergence(flat).T
    found = {"max_rhat": rhat.max(), "min_ess_bulk": bulk.min(), "min_ess_tail": tail.min()}
    length = "{chains} × ({tune:,} + {draws:,})".format(**settings)
    return cost | found | {"run": length, "means": means(draws)}


def with_pymc(model, data, **settings):
    import textbook

    run = textbook.sampler(model, data)
    kinds = {"PyMC": "diag", "PyMC, low-rank mass matrix": "low_rank"}
    return {name: baseline(functools.partial(run, kind), settings) for name, kind in kinds.items()}


def with_numpyro(model, data, **settings):
    import with_numpyro

    return {"NumPyro": baseline(functools.partial(with_numpyro.run, model, data), settings)}


def on_our_density(model, data, **settings):
    import whitened

    program, settings = whitened.program_of(model, data), {"tune": 100, "draws": 750} | settings
    runs = {"bayesmort": whitened.ours, "nutpie": whitened.theirs}
    given = program, model.acceptance(data)
    return {name: baseline(functools.partial(run, *given), settings) for name, run in runs.items()}


def bootstrap(model, data, draws=1000, **_):
    import refit

    deaths, exposure = (x[0] for x in model.counts(data))
    point = bm.estimate(model, data).parameters.isel(population=0)
    best = [point[name].values for name in ("alpha", "beta", "kappa")]
    rng, started = np.random.default_rng(1), time.process_time()
    fits = [refit.lee_carter(rng.poisson(deaths), exposure, *best) for _ in range(draws)]
    seconds = time.process_time() - started
    # That the refits are right: their spread is what the Fisher information says.
    errors = bm.estimate(model, data).standard_errors["kappa"].values[0]
    spread = np.std([kappa for *_, kappa in fits], axis=0) / errors
    return {"seconds": seconds, "replicates": draws, "spread": np.median(spread)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the diagnostics are among the results
    function, hmd, cases, settings = sys.argv[1:]
    found = {
        name: globals()[function](*case(name, panel, hmd), **json.loads(settings))
        for name, panel in json.loads(cases).items()
    }
    print(json.dumps({"models": found}, default=float))
