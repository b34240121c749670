"""The backtests of the results page: backtest.py HMD_FOLDER OUT [SCHEDULER].

Finished fits are kept in build/backtest, so an interrupted run resumes.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from learning import learnt_to
from page import CREDIT, PAPER, SEXES, grid, image, table

import bayesmort as bm

OTHERS = ["CHL", "GRC", "HKG", "ISR", "KOR", "RUS", "TWN"]
FIVE = ["GBRTENW", "NLD", "FRATNP", "SWE", "USA"]
STANDARD, LONG = {1989: 20, 1999: 20, 2009: 10}, {1969: 50, 1979: 40}
SHORT = {"chains": 2, "tune": 60, "draws": 250}
OURS, TOGETHER = "Adaptive reversion, each alone", "Adaptive reversion, all in one fit"
PLAIN, FAIR = "Lee-Carter", "Lee-Carter from observed rates"
RIVALS = {PLAIN: bm.LeeCarter(), FAIR: bm.LeeCarter(jump_off="observed", jump_off_years=3)}
COHORT_FAMILY = [bm.APC(), bm.RenshawHaberman(), bm.M6(), bm.M7(), bm.M8(), bm.Plat(), bm.APCI()]
COLUMNS = {"crps": "CRPS", "log_score": "Log score", "rmse": "RMSE", "bias": "Bias"}
LEVELS = (50, 80, 90, 95)
COLOURS = ("#0072B2", "#E69F00", "#D55E00", "#009E73")


@dataclass(frozen=True, kw_only=True, repr=False)
class Alone(bm.AdaptiveReversion):
    """With a fit for each population."""

    def parts(self, data):
        return [data.isel(population=[n]) for n in range(data.sizes["population"])]


def run(hmd, ours, others, populations, origins, ages=(55, 89)) -> dict:
    """A backtest for each sex and origin. ``ours`` are classes, which take what was learnt then."""
    options = {"folder": "build/backtest", "scheduler": (sys.argv[3:] or [None])[0]} | SHORT
    results = {}
    for sex in SEXES:
        data = bm.read(hmd, sex=sex, populations=populations, ages=ages).sel(year=slice(1951, 2019))
        for origin, horizon in origins.items():
            models = {name: kind(**learnt_to(hmd, origin)) for name, kind in ours.items()} | others
            results[sex, origin] = bm.backtest(models, data, origin, horizon, **options)
            print(results[sex, origin], file=sys.stderr, flush=True)
    return results


def pooled(results: dict, by: str | None = None) -> pd.DataFrame:
    """The mean over sexes and origins."""
    both = pd.concat([result.summary(by).drop(columns="table") for result in results.values()])
    return both.groupby(level=both.index.names, sort=False).mean()


def scores(summary: pd.DataFrame) -> str:
    return table(
        {"Forecaster": name}
        | {
            title: f"{row[key]:.4f}" if key == "crps" else f"{row[key]:.3f}"
            for key, title in COLUMNS.items()
        }
        | {"CRPS over Lee-Carter's": f"{row['crps'] / summary.loc[PLAIN, 'crps']:.3f}"}
        | {f"{level}% covers": f"{row[f'coverage_{level}']:.1%}" for level in LEVELS}
        | {"90% width": f"{row['width_90']:.2f}"}
        for name, row in summary.iterrows()
    )


def measures(results: dict) -> list[str]:
    """Life expectancy and the annuity, where the ages give them."""
    rows: dict[str, dict] = {}
    for measure in next(iter(results.values())).measures:
        summary = pooled({key: result.measures[measure] for key, result in results.items()})
        for name, row in summary.iterrows():
            cell = f"{row['crps']:.3f}; {row['bias']:+.2f}; {row['coverage_90']:.0%}"
            rows.setdefault(name, {"Forecaster": name})[measure.capitalize()] = cell
    about = (
        "What follows from the rates, each as CRPS; bias; and the cover of 90% intervals. Life "
        "expectancy is in years, and the annuity is of 1 a year at 3%, both on period tables."
    )
    return [about, table(rows.values())] if rows else []


def by_origin(results: dict) -> str:
    rows = []
    for (sex, origin), result in results.items():
        cells = {
            name: f"{row['crps']:.4f} ± {row['crps_se']:.4f}; {row['coverage_90']:.0%}"
            for name, row in result.summary().iterrows()
            if name in (OURS, TOGETHER, FAIR)
        }
        rows.append({"Sex": sex, "Origin": origin} | cells)
    return table(rows)


def last_years(results: dict) -> str:
    """The cover of 90% intervals in the last ten of fifty years."""
    cover = pooled(results, "horizon")["coverage_90"]
    parts = [f"{cover.loc[name].loc[41:50].mean():.0%} ({name})" for name in (OURS, TOGETHER, FAIR)]
    return f"In years 41 to 50, the 90% intervals cover {'; '.join(parts)}."


def sampling(results: dict) -> str:
    fits = pd.concat([result.diagnostics for result in results.values()])
    failed = sum(len(result.failures) for result in results.values())
    parts = [
        f"{name}: {own['max_rhat'].max():.3f}, {own['min_ess_bulk'].min():.0f}, "
        f"{own['divergences'].sum()}"
        for name, own in fits.groupby("model", sort=False)
    ]
    return (
        f"Of {len(fits) + failed} fits, {failed} failed. The largest R-hat, smallest bulk ESS and "
        f"divergences were: {'; '.join(parts)}."
    )


def chart(results: dict, out: Path, name: str) -> str:
    figure, ((left, middle, right),) = grid(1, 3, height=3.2)
    summary, pit = pooled(results, "horizon"), sum(x.pit() for x in results.values()) / len(results)
    for model, colour in zip((OURS, TOGETHER, *RIVALS), COLOURS, strict=True):
        left.plot(summary.loc[model]["crps"], color=colour, label=model)
        middle.plot(summary.loc[model]["coverage_90"], color=colour)
        edges = np.linspace(0, 1, pit.shape[1] + 1)
        right.stairs(pit.loc[model] * pit.shape[1], edges, color=colour, baseline=None)
    left.set(xlabel="Years ahead", ylabel="CRPS of log rates", ylim=0)
    middle.set(xlabel="Years ahead", ylabel="Share in the 90% interval", ylim=(0, 1))
    right.set(xlabel="Rank of what happened (PIT)", ylabel="Density", ylim=0)
    for ax in (left, middle):
        ax.xaxis.get_major_locator().set_params(integer=True, steps=[1, 5, 10])
    middle.axhline(0.9, color="grey", linestyle=":")
    right.axhline(1, color="grey", linestyle=":")
    figure.legend(loc="outside upper center", ncols=len(COLOURS), frameon=False)
    return image(figure, out, name, "Score and coverage by horizon, and PIT histograms")


def in_full(title: str, about: str, results: dict, *charts: str) -> list[str]:
    origins = "CRPS with its standard error, and the cover of 90% intervals, in each run:"
    return [
        *(f"## {title}", about, scores(pooled(results)), *charts, *measures(results)),
        *(origins, by_origin(results), sampling(results)),
    ]


def cohort_family(hmd: Path) -> list[str]:
    others = RIVALS | {model.title: model for model in COHORT_FAMILY}
    results = run(hmd, {OURS: Alone}, others, FIVE, STANDARD)
    about = f"The standard backtest on {', '.join(FIVE)}."
    summary = pooled(results).sort_values("crps")
    return ["## The cohort family", about, scores(summary), sampling(results)]


def sections(hmd: Path, out: Path) -> Iterator[list[str]]:
    both = {OURS: Alone, TOGETHER: bm.AdaptiveReversion}
    others = RIVALS | {"Minimum reversion": bm.MinimumReversion()}
    standard = run(hmd, both, others, PAPER, STANDARD)
    yield in_full(
        "The standard backtest",
        "The minimum-reversion paper's 20 populations at ages 55–89, with data from 1951, each "
        "sex, and origins 1989 and 1999 (20 years ahead) and 2009 (10). Scores are of log death "
        "rates, and are means of the six runs.",
        standard,
        chart(standard, out, "backtest"),
    )
    long = run(hmd, both, others, PAPER, LONG)
    about = "The same, from 1969 (50 years ahead) and 1979 (40)."
    yield in_full(
        "The long backtest", about, long, last_years(long), chart(long, out, "backtest-long")
    )
    yield in_full(
        "Other populations",
        f"{', '.join(OTHERS)} at ages 55–89, from 1999 (20 years ahead) and 2009 (10). The priors "
        "were not learnt from them. They start between 1959 and 2003, and each is scored where it "
        "has data.",
        run(hmd, {OURS: Alone}, RIVALS, OTHERS, {1999: 20, 2009: 10}),
    )
    every_age = run(hmd, {OURS: Alone}, RIVALS, FIVE, STANDARD, (0, 95))
    yield in_full("Ages 0–95", f"The standard backtest on {', '.join(FIVE)}.", every_age)
    yield cohort_family(hmd)


def main(hmd: Path, out: Path) -> None:
    warnings.simplefilter("ignore")  # the diagnostics are on the page
    parts = [
        "# Backtest results",
        "How well each model would have forecast years that it had not seen. Lower scores are "
        "better, and [backtesting](../docs/backtesting.md) defines them. The fair rival is "
        "Lee-Carter started from the last three years' observed rates. Each fit has {chains} "
        "chains of {draws} draws: enough for a score, but not to pass the limits on R-hat and ESS. "
        "`make backtest` writes this page.".format(**SHORT),
        "**What was not blind.** Adaptive reversion's pace and the priors of its scales are learnt "
        "again from the years up to each origin. But its form and its other constants were chosen "
        "with these test years in view, from among about 25 variants that were scored on them. So "
        "expect a smaller lead in the future.",
        f"{CREDIT}.",
    ]
    for section in sections(hmd, out):
        parts += section
        (out / "backtest.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
