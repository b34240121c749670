"""The standard backtest and its extensions: backtest.py HMD_FOLDER OUT [SCHEDULER].

Finished fits are kept in build/backtest, so an interrupted run resumes.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from page import CREDIT, grid, image, table, yes_no

import bayesmort as bm

PAPER = [
    *("NLD", "SWE", "DNK", "BEL", "FIN", "GBRTENW", "FRATNP", "CHE", "AUS", "ITA"),
    *("AUT", "IRL", "NOR", "JPN", "CAN", "NZL_NP", "PRT", "ESP", "USA", "ISL"),
]
OTHERS = ["CHL", "GRC", "HKG", "ISR", "KOR", "RUS", "TWN"]
ORIGINS = {1989: 20, 1999: 20, 2009: 10}
SEXES = ("male", "female")
SHORT = {"chains": 2, "tune": 200, "draws": 250, "paths": 500}
OURS, RIVAL = "adaptive-reversion", "lee-carter"
MAIN = {name: name for name in (OURS, RIVAL, "minimum-reversion")}
PLAIN = {"deaths": "poisson", "departures": 0}
LADDER = {
    "… from the last three years' observed rates": bm.MinimumReversion(
        jump_off="observed", jump_off_years=3
    ),
    "one kappa for all ages, with a trend for each": bm.AdaptiveReversion(
        moving_drift=False, own_profiles=False, **PLAIN
    ),
    "and a moving drift": bm.AdaptiveReversion(own_profiles=False, **PLAIN),
    "and each population's own age profile": bm.AdaptiveReversion(**PLAIN),
    "and overdispersed deaths": bm.AdaptiveReversion(departures=0),
}
COLUMNS = {"crps": "CRPS", "log_score": "Log score", "rmse": "RMSE", "bias": "Bias"}
LEVELS = (50, 80, 90, 95)


def run(hmd: Path, models: dict, populations: list, ages: tuple, origins: dict, **options) -> dict:
    """A backtest for each sex."""
    options |= {"folder": "build/backtest", "scheduler": (sys.argv[3:] or [None])[0]}
    results = {}
    for sex in SEXES:
        data = bm.read(hmd, sex=sex, populations=populations, ages=ages).sel(year=slice(1951, 2019))
        results[sex] = bm.backtest(models, data, list(origins), list(origins.values()), **options)
        print(results[sex], file=sys.stderr)
    return results


def pooled(results: dict, by: str | None = None) -> pd.DataFrame:
    """The mean over sexes of the mean over origins."""
    both = pd.concat([result.summary(by).drop(columns="table") for result in results.values()])
    return both.groupby(level=both.index.names, sort=False).mean()


def scores(summary: pd.DataFrame, rival: float) -> str:
    return table(
        {"Forecaster": name}
        | {title: f"{row[key]:.3f}" for key, title in COLUMNS.items()}
        | {"CRPS over Lee-Carter's": f"{row['crps'] / rival:.3f}"}
        | {f"{level}% covers": f"{row[f'coverage_{level}']:.1%}" for level in LEVELS}
        | {"90% width": f"{row['width_90']:.2f}"}
        for name, row in summary.iterrows()
    )


def by_origin(results: dict) -> tuple[str, bool]:
    rows, always = [], True
    for sex, result in results.items():
        summary = result.summary("origin")
        for origin, ours in summary.loc[OURS].iterrows():
            rival = summary.loc[RIVAL].loc[origin]
            always &= ours["crps"] <= rival["crps"]
            rows.append(
                {
                    "Sex": sex,
                    "Origin": origin,
                    "Adaptive reversion's CRPS": f"{ours['crps']:.4f} ± {ours['crps_se']:.4f}",
                    "Lee-Carter's": f"{rival['crps']:.4f} ± {rival['crps_se']:.4f}",
                    "Adaptive reversion's 90% covers": f"{ours['coverage_90']:.0%}",
                    "Lee-Carter's 90% covers": f"{rival['coverage_90']:.0%}",
                }
            )
    return table(rows), bool(always)


def sampling(results: dict) -> str:
    fits = pd.concat([result.diagnostics for result in results.values()])
    failed = sum(len(result.failures) for result in results.values())
    parts = [
        f"{name}: R-hat up to {own['max_rhat'].max():.3f}, bulk ESS from "
        f"{own['min_ess_bulk'].min():.0f}, {own['divergences'].sum()} divergences"
        for name, own in fits.groupby("model", sort=False)
    ]
    return f"Sampling, over {len(fits)} fits of which {failed} failed. {'; '.join(parts)}."


def chart(results: dict, out: Path) -> str:
    figure, ((left, middle, right),) = grid(1, 3)
    summary, pit = pooled(results, "horizon"), sum(x.pit() for x in results.values()) / len(results)
    for name, colour in zip(MAIN, ("#0072B2", "#E69F00", "#009E73"), strict=True):
        left.plot(summary.loc[name]["crps"], color=colour, label=name)
        middle.plot(summary.loc[name]["coverage_90"], color=colour)
        right.stairs(
            pit.loc[name] * pit.shape[1], np.linspace(0, 1, pit.shape[1] + 1), color=colour
        )
    left.set(xlabel="Years ahead", ylabel="CRPS", ylim=0, xticks=[1, 5, 10, 15, 20])
    middle.set(
        xlabel="Years ahead",
        ylabel="Share in the 90% interval",
        ylim=(0, 1),
        xticks=[1, 5, 10, 15, 20],
    )
    right.set(xlabel="PIT", ylabel="Density")
    middle.axhline(0.9, color="grey", linestyle=":")
    right.axhline(1, color="grey", linestyle=":")
    right.legend(*left.get_legend_handles_labels(), frameon=False)
    return image(figure, out, "backtest", "Score and coverage by horizon, and PIT histograms")


def standard(hmd: Path, out: Path) -> list[str]:
    results = run(hmd, MAIN, PAPER, (55, 89), ORIGINS)
    summary, (origins, always) = pooled(results), by_origin(results)
    rival = summary.loc[RIVAL, "crps"]
    ratio, covered = summary.loc[OURS, "crps"] / rival, summary.loc[OURS, "coverage_90"]
    targets = {
        "CRPS at most 0.70 of Lee-Carter's": (f"{ratio:.3f}", ratio <= 0.7),
        "90% intervals cover 85–95%": (f"{covered:.1%}", 0.85 <= covered <= 0.95),
        "No origin or sex worse than Lee-Carter": ("see below", always),
    }
    return [
        "## The standard backtest",
        "The minimum-reversion paper's 20 populations at ages 55–89, with data from 1951, each "
        "sex, and origins 1989 and 1999 (20 years ahead) and 2009 (10). All settings are the "
        "defaults. Scores are means of the six runs.",
        table({"Target": k, "Measured": v, "Met": yes_no(ok)} for k, (v, ok) in targets.items()),
        scores(summary, rival),
        origins,
        chart(results, out),
        sampling(results),
    ]


def ingredients(hmd: Path) -> list[str]:
    summary = pooled(run(hmd, MAIN, PAPER, (55, 89), ORIGINS))
    rival = summary.loc[RIVAL, "crps"]
    steps = run(hmd, LADDER, PAPER, (55, 89), ORIGINS, **SHORT)
    first, last = summary.loc[["minimum-reversion"]], summary.loc[[OURS]]
    ladder = [
        first,
        pooled(steps).loc[list(LADDER)],
        last.rename({OURS: "and departures: the default"}),
    ]
    return [
        "## What each ingredient is worth",
        "The second row changes only the start of the first. The third is adaptive reversion with "
        "every option off, and each later row adds one. All but the first and last are short runs.",
        scores(pd.concat(ladder), rival),
        sampling(steps),
    ]


def extension(title: str, about: str, results: dict) -> list[str]:
    summary = pooled(results)
    tables = scores(summary, summary.loc[RIVAL, "crps"]), by_origin(results)[0]
    return [f"## {title}", about, *tables, sampling(results)]


def shock(hmd: Path) -> list[str]:
    data = bm.read(hmd, sex="male", populations=["USA"], ages=(0, 95), years=(1951, 2022))
    rows = []
    for model in (bm.AdaptiveReversion(), bm.LeeCarter()):
        quartiles = []
        for last, shocks in ((2019, ""), (2022, "2020-2022"), (2022, "")):
            fit = bm.sample(
                model.updated({"shocks": shocks}), data.sel(year=slice(last)), seed=1, draws=500
            )
            e0 = bm.life_expectancy(bm.forecast(fit, 2040 - last).sel(year=[2040]))
            quartiles.append(np.quantile(e0, [0.25, 0.5, 0.75]))
        (low, _, high), marked, unmarked = quartiles
        rows.append(
            {
                "Model": model.name,
                "50% interval from data to 2019": f"{low:.2f}–{high:.2f}",
                "Median from data to 2022, 2020–22 marked": f"{marked[1]:.2f}",
                "Inside": yes_no(low <= marked[1] <= high),
                "Not marked": f"{unmarked[1]:.2f}",
            }
        )
    about = "Life expectancy at birth of US males in 2040, from ages 0–95 and data from 1951."
    return ["## Shock years", about, table(rows)]


def sections(hmd: Path, out: Path) -> Iterator[list[str]]:
    yield standard(hmd, out)
    yield shock(hmd)
    yield extension(
        "Other populations",
        f"{', '.join(OTHERS)} at ages 55–89, in short runs. They start between 1959 and 2003, "
        "and each is scored where it has data. They were used in the design, from origins of "
        "1999, 2004 and 2009, so this is not a blind test.",
        run(hmd, MAIN, OTHERS, (55, 89), {1999: 20, 2009: 10}, **SHORT),
    )
    yield ingredients(hmd)
    about = "As the standard backtest, in short runs."
    yield extension("Ages 0–95", about, run(hmd, MAIN, PAPER, (0, 95), ORIGINS, **SHORT))


def main(hmd: Path, out: Path) -> None:
    warnings.simplefilter("ignore")  # the diagnostics are on the page
    parts = [
        "# Backtest results",
        "Written by `make backtest`. [Backtesting](../docs/backtesting.md) defines the scores, and "
        "[adaptive reversion](../docs/adaptive-reversion.md) says on which data it was designed. "
        "A short run has {chains} chains of {draws} draws: enough for a score, but not to pass "
        "the limits on R-hat and ESS.".format(**SHORT),
        f"{CREDIT}.",
    ]
    for section in sections(hmd, out):
        parts += section
        (out / "backtest.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
