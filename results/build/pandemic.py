"""The recommended model on data that run past 2019: pandemic.py HMD_FOLDER OUT"""

from __future__ import annotations

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from backtest import OTHERS, SHORT
from page import CREDIT, PAPER, SEXES, table

import bayesmort as bm
from bayesmort.inference.backtesting.scores import score

FIRST_YEAR, AGES, VALUED_IN, RISE = 1970, (55, 95), 2026, 1.12
OURS, RIVALS = (
    "The default",
    {"`pandemic=none`": {"pandemic": ()}, "`shocks=2020-2022`": {"shocks": "2020-2022"}},
)
SIMULATED = [("USA", "male"), ("SWE", "female"), ("NLD", "male"), ("JPN", "female")]


def read(hmd: Path, population: str, sex: str) -> xr.Dataset:
    data = bm.read(hmd, sex=sex, populations=[population], ages=AGES).sel(
        year=slice(FIRST_YEAR, None)
    )
    return data.sel(year=data["exposure"].notnull().any(["population", "age"]))


def future(data: xr.Dataset, last: int, **settings) -> xr.Dataset:
    model = bm.AdaptiveReversion(**settings)
    fit = bm.sample(model, data.sel(year=slice(last)), seed=1, progress=False, cores=1, **SHORT)
    return bm.forecast(fit, VALUED_IN + 46 - last, paths=1000)


def crps(paths: xr.Dataset, data: xr.Dataset) -> float:
    later = data.sel(year=slice(int(paths["year"][0]), None))
    return (
        score(paths.sel(year=later["year"]), later, np.random.default_rng(0))["crps"].mean().item()
    )


def one_series(data: xr.Dataset) -> tuple[dict, list[dict]]:
    """Its annuity by the last year of the data, and its scores from the origins 2021 and 2022."""
    annuities, scores, end = {}, [], int(data["year"][-1])
    for last in range(2019, end + 1):
        paths = future(data, last)
        annuities[last] = bm.annuity(paths, 65, 0.03, year=VALUED_IN).mean().item()
        if 2021 <= last < end:
            rivals = {name: crps(future(data, last, **x), data) for name, x in RIVALS.items()}
            scores.append({"Origin": last, OURS: crps(paths, data)} | rivals)
    print(
        data["population"].item(), data.attrs["sex"], annuities, scores, file=sys.stderr, flush=True
    )
    return annuities, scores


def real(hmd: Path) -> list[str]:
    annuities, scores = {}, []
    for population in sorted(PAPER + OTHERS):
        for sex in SEXES:
            if (data := read(hmd, population, sex))["year"][-1] > 2019:
                annuities[f"{population} {sex}"], own = one_series(data)
                scores += own
    values = pd.DataFrame(annuities).T
    since, step = values.div(values[2019], axis=0) - 1, values / values.shift(axis=1) - 1

    def extremes(shares: pd.Series) -> str:
        return f"{shares.min():+.1%} ({shares.idxmin()}) to {shares.max():+.1%} ({shares.idxmax()})"

    rows = [
        {
            "Data to": last,
            "Series": values[last].count(),
            "Against data to 2019": extremes(since[last]),
            "Against one year less": extremes(step[last]),
        }
        for last in values.columns[1:]
    ]
    by_origin = pd.DataFrame(scores).groupby("Origin")
    return [
        "## How far the basis moves",
        f"The mean value in {VALUED_IN} of an annuity at 65, at 3%, as the data grow by a year.",
        table(rows),
        "## Forecasting the years after",
        "The mean CRPS of log death rates in the later years of each series; lower is better.",
        table(
            {"Origin": origin, "Series": len(own)}
            | {name: f"{own[name].mean():.4f}" for name in (OURS, *RIVALS)}
            for origin, own in by_origin
        ),
    ]


def share_left(data: xr.Dataset, until: int) -> float:
    """Of a rise in 2020 to ``until``, in 2040, from data that are simulated to 2025."""
    trend = future(data, 2019)["rate"].sel(year=slice(2025)).median("sample")
    exposure = data["exposure"].sel(year=2019, drop=True).broadcast_like(trend)
    expected, rng = trend * exposure, np.random.default_rng(0)
    usual = expected.copy(data=rng.poisson(expected).astype(float))
    more = expected.copy(data=rng.poisson((RISE - 1) * expected)).where(trend["year"] <= until, 0)
    levels = []
    for deaths in (usual, usual + more):
        grown = data.sel(year=slice(2019)).reindex(year=range(FIRST_YEAR, 2026))
        grown = grown.fillna(
            {"deaths": deaths.reindex_like(grown), "exposure": exposure.reindex_like(grown)}
        )
        fit = bm.sample("adaptive-reversion", grown, seed=1, progress=False)
        print(fit.diagnostics, file=sys.stderr)
        levels.append(np.log(bm.forecast(fit, 15)["rate"].sel(year=2040)).mean().item())
    return (levels[1] - levels[0]) / np.log(RISE)


def simulated(hmd: Path) -> list[str]:
    rows = []
    for population, sex in SIMULATED:
        data = read(hmd, population, sex)
        left = {f"Rise in 2020–{until}": f"{share_left(data, until):.2f}" for until in (2022, 2025)}
        rows.append({"Series": f"{population} {sex}"} | left)
        print(rows[-1], file=sys.stderr, flush=True)
    about = (
        f"Real data to 2019, and then six simulated years with {RISE - 1:.0%} more deaths in three "
        "of them or in all. Each figure is the share of that rise that is left in 2040. These fits "
        "have the default number of draws."
    )
    return ["## It still learns", about, table(rows)]


def main(hmd: Path, out: Path) -> None:
    warnings.simplefilter("ignore")
    parts = [
        "# Through the pandemic",
        "Adaptive reversion with its default settings, on each population and sex alone, at ages "
        "55–95 from 1970. Each fit has {chains} chains of {draws} draws, so an annuity has a Monte "
        "Carlo error of about 0.2%. The form of the excess was chosen with these years in view. "
        "`make pandemic` writes this page.".format(**SHORT),
        f"{CREDIT}.",
        *simulated(hmd),
        *real(hmd),
    ]
    (out / "pandemic.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
