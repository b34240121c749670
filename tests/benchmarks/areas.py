"""The figures of docs/observed-years.md: areas.py HMD REGIONS [cost] [scaling] [thinning] [excess]

REGIONS holds england-wales-districts.csv and sweden-counties.csv, each with the columns region,
sex, year, age, deaths and exposure.
"""

import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.inference.convergence import convergence

DEATHS_KEPT = 60
COUNTRIES = "SWE NLD JPN USA FRATNP GBRTENW ITA ESP CAN AUS FIN CHE".split()  # noqa: SIM905


def timed(model, data, **settings):
    """A fit on one core, and its CPU seconds with nothing to compile."""
    bm.sample(model, data.isel(population=slice(4)), seed=0, draws=5, tune=5, progress=False)
    started = time.process_time()
    fit = bm.sample(model, data, seed=1, cores=1, progress=False, **settings)
    seconds, found = time.process_time() - started, fit.diagnostics
    print(
        f"{model}, {data.sizes['population']:,} populations: {seconds:.1f} s, R-hat "
        f"{found.max_rhat:.3f}, least ESS {found.min_ess_bulk:.0f}, {found.divergences} divergences"
    )
    return fit, seconds


def districts(regions):
    return bm.read(regions / "england-wales-districts.csv", sex="female")


def cost(hmd, regions):
    fit, seconds = timed("small-area", districts(regions))
    print(bm.plot.ranking_numbers(fit).loc[["City of London"]].round(1).to_string())
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")
    country = bm.read(hmd, sex="male", populations="NLD", ages=(0, 95), years=(1960, 2019))
    print(f"As a ratio to one country: {seconds / timed('adaptive-reversion', country)[1]:.1f}")


def scaling(hmd, regions):
    """Areas with the districts' sizes and their joint rates, each moved by a level and a tilt."""
    real, rng, costs = districts(regions), np.random.default_rng(1), []
    rates = real.deaths.sum("population") / real.exposure.sum("population")
    for count in (346, 3460):
        data = real.isel(population=np.arange(count) % real.sizes["population"])
        data = data.assign_coords(population=np.arange(count).astype(str))
        level, tilt = (xr.DataArray(rng.normal(0, 0.12, count), dims="population") for _ in "ab")
        mean = data.exposure * rates * np.exp(level + tilt * (70 - data.age).clip(max=30) / 30)
        data = data.assign(deaths=mean.copy(data=rng.poisson(mean)))
        fit, seconds = timed("small-area", data, draws=300, chains=2)
        # The least of ten times as many noisy estimates is lower by chance, so give the median too.
        ess = fit.diagnostics.table["ess_bulk"].rename(lambda name: f"least of {name}")
        levels = convergence(fit.idata.posterior["level"].values[..., 0])[:, 1]
        ess["least of all"], ess["median of level"] = ess.min(), np.median(levels)
        costs.append(seconds / ess)
    print("The cost of an effective draw with ten times the areas, as a ratio:")
    print((costs[1] / costs[0]).round(1).to_string())


def thinning(hmd, regions):
    """Each of five years and each sex on its own, against the life table of all its deaths."""
    rng, rows = np.random.default_rng(1), []
    for sex in ("female", "male"):
        counties = bm.read(regions / "sweden-counties.csv", sex=sex)
        for year in range(2011, 2016):
            whole = counties.sel(year=[year])
            share = DEATHS_KEPT / whole.deaths.sum("age")
            kept = rng.binomial(whole.deaths.astype(int), share.broadcast_like(whole.deaths))
            thin = whole.assign(
                deaths=whole.deaths.copy(data=kept), exposure=whole.exposure * share
            )
            fit = bm.sample("small-area", thin, seed=1, progress=False)
            table = bm.plot.ranking_numbers(fit).assign(is_sound=not fit.diagnostics.problems)
            rows.append(table.assign(truth=bm.life_expectancy(whole).squeeze().to_series()))
    table = pd.concat(rows)
    ours, direct = (np.sqrt(((table[x] - table.truth) ** 2).mean()) for x in ("50%", "direct"))
    covered = table.truth.between(table["5%"], table["95%"]).mean()
    print(
        f"{len(table)} thinned counties, {table.is_sound.mean():.0%} soundly sampled: RMSE "
        f"{ours:.2f} years against the direct {direct:.2f}, a ratio of {ours / direct:.2f}; "
        f"90% intervals cover {covered:.0%}"
    )


def excess(hmd, regions):
    """Each country and sex has its own origin, since countries share their bad winters."""
    cases = [(name, sex) for sex in ("female", "male") for name in COUNTRIES]
    held = []
    for origin, (name, sex) in enumerate(cases, 2015 - len(cases)):
        data = bm.read(hmd, sex=sex, populations=name, years=(origin - 29, origin + 5))
        past = data.sel(year=slice(origin), age=slice(50, 95))
        fit = bm.sample("adaptive-reversion", past, seed=1, draws=150, chains=2, progress=False)
        low, high = bm.excess(fit, data, paths=1000).excess.quantile([0.05, 0.95], "sample")
        held.append(((low < 0) & (high > 0)).values.ravel())
    print(
        f"90% intervals of excess deaths hold zero in {np.mean(held):.0%} of {np.size(held)} "
        f"years; by years ahead, {np.mean(held, axis=0).round(2).tolist()}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the diagnostics are among the results
    hmd, regions, *names = sys.argv[1:]
    studies = {study.__name__: study for study in (cost, scaling, thinning, excess)}
    for name in names or studies:
        studies[name](hmd, Path(regions))
