"""Long forecasts of real populations, read as an actuary would: fans.py HMD_FOLDER OUT"""

from __future__ import annotations

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from backtest import COHORT_FAMILY, FIVE, OTHERS
from page import CREDIT, PAPER, SEXES, grid, sampling, table

import bayesmort as bm

HORIZON, MANY_DEATHS, LEVELS = 50, 400, [0.05, 0.5, 0.95]
COHORT_POPULATIONS = ["NLD", "FRATNP", "SWE", "USA", "JPN"]


def read(hmd: Path, sex, populations: list[str], ages, first: int, last=2019) -> xr.Dataset:
    """Those of the years that the populations have."""
    data = bm.read(hmd, sex=sex, populations=populations, ages=ages).sel(year=slice(first, last))
    return data.sel(year=data["exposure"].notnull().any(["population", "age"]))


def fitted(model, data: xr.Dataset) -> bm.Fit:
    fit = bm.sample(model, data, seed=1, progress=False)
    print(fit.model.name, *data["population"].values[:2], fit.diagnostics, file=sys.stderr)
    return fit


def first_year_gap(data: xr.Dataset, paths: xr.Dataset) -> str:
    """The median's largest distance from the last three years' rate, less two Poisson errors."""
    recent = data.isel(year=slice(-3, None)).sum("year")
    median = paths["rate"].isel(year=0).median("sample")
    gap = abs(median * recent["exposure"] / recent["deaths"] - 1) - 2 / np.sqrt(recent["deaths"])
    gap = gap.where(recent["deaths"] >= MANY_DEATHS).squeeze().clip(min=0)
    return f"{gap.max().item():.0%}" if gap.notnull().any() else "no such age"


def fan(fit: bm.Fit) -> dict[str, str]:
    paths, data = bm.forecast(fit, HORIZON), fit.data
    now = bm.life_expectancy(data)[0, -1].item()
    then = bm.life_expectancy(paths.isel(year=[-1])).to_numpy()
    low, middle, high = np.quantile(then, LEVELS)
    q = bm.death_probabilities(paths.isel(year=[-1])).sel(age=[0, 100])
    rates = bm.death_rates(paths.isel(year=[-1])).sel(age=slice(35, None)).median("sample")
    infant, centenarian = q.median("sample").squeeze().to_numpy()
    return {
        "Population": f"{data['population'].item()} {data.attrs['sex']}",
        "Years": "{}–{}".format(*data["year"].values[[0, -1]]),
        "Last": f"{now:.1f}",
        "In 50 years": f"{middle:.1f} ({low:.1f}–{high:.1f})",
        "Width": f"{high - low:.1f}",
        "Chance of a fall": f"{np.mean(then < now):.0%}",
        "q(0), per 1,000": f"{1000 * infant:.2f}",
        "q(100)": f"{centenarian:.2f}",
        "Ages that fall": str((rates.diff("age") <= 0).sum().item()),
        "Long-run rate": f"{paths.attrs['long_term_rate']:.1%}",
        "First year off by": first_year_gap(data, paths),
    }


def settled_rate(fit: bm.Fit, view: float) -> float:
    rate = bm.forecast(fit, HORIZON, long_term_rate=view)["rate"].sel(age=slice(60, 80))
    start, end = np.log(rate.isel(year=[39, 49]).median("sample")).mean(["population", "age"])
    return 1 - np.exp((end - start).item() / 10)


def alone(hmd: Path) -> list[str]:
    names = sorted(PAPER + OTHERS)
    panels = (read(hmd, sex, [name], (0, 95), 1960) for name in names for sex in SEXES)
    fits = [fitted("adaptive-reversion", data) for data in panels]
    missed = max(
        abs(settled_rate(fit, view) - view) for fit in fits[::6] for view in (0.005, 0.025)
    )
    return [
        "## Each population alone",
        "Adaptive reversion at ages 0–95. The first figures are life expectancy at birth: the last "
        "observed, and the median with its 90% interval. The q are medians after 50 years. An "
        "age from 36 to 110 falls if its median rate is then below that of the age before. The "
        "last column is the largest gap between the first forecast year's median and the last "
        f"three years' rate, beyond two Poisson errors, at ages with {MANY_DEATHS} deaths in them.",
        table(map(fan, fits)),
        sampling(fits),
        "With `long_term_rate` at 0.005 or 0.025, the median's yearly fall at ages 60–80 in years "
        f"40 to 50 is within {missed:.4f} of it in every sixth of these.",
    ]


def both_sexes(hmd: Path) -> list[str]:
    fit = fitted("adaptive-reversion", read(hmd, SEXES, FIVE, (55, 95), 1960))
    then = bm.life_expectancy(bm.forecast(fit, HORIZON).isel(year=[-1]), 65).isel(year=0)
    now, rows = bm.life_expectancy(fit.data, 65).isel(year=-1), []
    for country in FIVE:
        names = [f"{country} {sex}" for sex in SEXES]
        men, women = (then.sel(population=name).to_numpy() for name in names)
        low, middle, high = np.quantile(women - men, LEVELS)
        rows.append(
            {
                "Country": country,
                "Women's lead in 2019": f"{np.diff(now.sel(population=names)).item():.1f}",
                "In 2069": f"{middle:.1f} ({low:.1f} to {high:.1f})",
                "Chance that men lead": f"{np.mean(men > women):.1%}",
                "Correlation": f"{np.corrcoef(men, women)[0, 1]:.2f}",
            }
        )
    about = (
        "Life expectancy at 65, from one fit to ages 55–95 in 1960–2019. The priors on the gap "
        "between the sexes were chosen while looking at these forecasts."
    )
    return ["## Both sexes in one fit", about, table(rows), sampling([fit])]


def worst(fits: list[bm.Fit]) -> dict[str, str]:
    found = pd.DataFrame([fit.diagnostics.to_dict() for fit in fits])
    return {
        "Largest R-hat": f"{found['max_rhat'].max():.4f}",
        "Smallest ESS": f"{found[['min_ess_bulk', 'min_ess_tail']].min(axis=None):.0f}",
        "Divergences": str(found["divergences"].sum()),
    }


def cohort_family(hmd: Path) -> list[str]:
    panels = [read(hmd, sex, [c], (55, 89), 1970) for c in COHORT_POPULATIONS for sex in SEXES]
    rows = []
    for model in COHORT_FAMILY:
        fits, changes = [fitted(model, data) for data in panels], []
        for fit in fits:
            end = bm.forecast(fit, 40)["rate"].isel(year=-1).median("sample")
            changes.append(np.log(end / (fit.data["deaths"] / fit.data["exposure"])[:, -1]))
        span = f"{np.min(changes):+.2f} to {np.max(changes):+.2f}"
        rows.append({"Model": model.title, "Change in log rates": span} | worst(fits))
    about = (
        f"Each sex of {', '.join(COHORT_POPULATIONS)} alone, at ages 55–89 in 1970–2019. The range "
        "is over all ages and fits, from 2019's observed rate to the median 40 years on."
    )
    return ["## The cohort family", about, table(rows)]


def chart(hmd: Path, out: Path) -> str:
    fit = fitted("adaptive-reversion", read(hmd, "male", ["GBRTENW"], (0, 95), 1960))
    numbers = bm.plot.fan_numbers(fit, "life_expectancy")
    figure, axes = grid(1, 1, width=8, height=4.2)
    title = "England & Wales, males: adaptive reversion"
    bm.plot.fan(replace(numbers, title=title, source=CREDIT), ax=axes[0, 0])
    figure.savefig(out / "figures" / "fan.png", dpi=160)
    return "![Life expectancy at birth of males in England and Wales](figures/fan.png)"


def main(hmd: Path, out: Path) -> None:
    warnings.simplefilter("ignore")  # the diagnostics are on the page
    parts = [
        "# Fifty years ahead",
        "A backtest cannot reach as far as a pension does, and a good average score can hide an "
        "absurd value. So here are the long forecasts themselves, with default settings. They show "
        "that the numbers are plausible, and not that they will come true. `make fans` writes this "
        "page.",
        chart(hmd, out),
        f"{CREDIT}.",
    ]
    for section in (alone, both_sexes, cohort_family):
        parts += section(hmd)
        (out / "fans.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
