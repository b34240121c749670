"""make check-samplers: the fast sampler and PyMC's on the same models and simulated panels.

Each element of each free variable has its mean and its spread compared, in Monte Carlo errors.
If the samplers agree, those are standard normal.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from panels import simulated

import bayesmort as bm
from bayesmort.inference.convergence import convergence

LARGEST_ERROR = 5.0  # among 4,000 standard normals, one in 400 runs has a larger
SMALL = bm.example().isel(population=slice(3), age=slice(64, 76), year=slice(16))
RECORD = xr.Dataset({"e0": bm.life_expectancy(bm.example())})
CASES = {
    "common-age-effect": SMALL,
    "minimum-reversion": SMALL,
    "ar-arch": SMALL.isel(population=[0]),
    "gumbel-ar": RECORD,
    "adaptive-reversion": SMALL.isel(population=[0]),
    "lee-carter": simulated(21, exposure=100_000),  # of over 2,000 unknowns
}


def free_draws(fit):
    """On (chain, draw, unknown)."""
    posterior = fit.idata.posterior
    arrays = [posterior[rv.name].values for rv in fit.model.build(fit.data).free_RVs]
    return np.concatenate([x.reshape(*x.shape[:2], -1) for x in arrays], axis=2, dtype=float)


def errors(ours, theirs):
    variance = sum(x.var((0, 1)) / convergence(x)[:, 1] for x in (ours, theirs))
    return (ours.mean((0, 1)) - theirs.mean((0, 1))) / np.sqrt(variance)


def agree(model, data):
    options = {"seed": 1, "cores": 1, "progress": False}
    fast = bm.sample(model, data, sampler="fast", **options)
    pymc = bm.sample(model, data, sampler="pymc", chains=2, tune=500, draws=1000, **options)
    draws = [free_draws(fit) for fit in (fast, pymc)]
    of_means = errors(*draws)
    of_spreads = errors(*(np.abs(x - x.mean((0, 1))) for x in draws))
    print(f"{model}: {len(of_means):,} unknowns")
    for name, found in (("means", of_means), ("mean deviations", of_spreads)):
        typical, largest = np.mean(found**2) ** 0.5, abs(found).max()
        print(f"  {name}: root mean square error {typical:.2f}, largest {largest:.1f}")
    print(f"  fast: {fast.diagnostics}\n  pymc: {pymc.diagnostics}", flush=True)
    return max(abs(of_means).max(), abs(of_spreads).max()) < LARGEST_ERROR


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the diagnostics are printed
    if differ := [model for model in sys.argv[1:] or CASES if not agree(model, CASES[model])]:
        sys.exit(f"The samplers disagree on {', '.join(differ)}.")
