"""The report's section on its backtests."""

from __future__ import annotations

from functools import partial

import pandas as pd

from bayesmort.reports.charts import fits as charts
from bayesmort.reports.document import pictures
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.wording import joined, sentence
from bayesmort.reports.trials import Trial

_COLUMNS = {
    "model": ("Model", "text"),
    "crps": ("CRPS", ".3f"),
    "crps_diff": ("Less the best", ".3f"),
    "crps_diff_se": ("SE", ".3f"),
    "log_score": ("Log score", ".2f"),
    "rmse": ("RMSE", ".3f"),
    "bias": ("Bias", "+.3f"),
    "coverage_50": ("50% cover", ".0%"),
    "coverage_90": ("90% cover", ".0%"),
    "width_90": ("90% width", ".3f"),
    "weight": ("Weight", ".2f"),
}


def write(page: Page, trials: list[Trial]) -> None:
    page.section("Which model forecasts well", "Backtest")
    if trials:
        page.text(
            "Each model was fitted again on the years up to an origin, and its forecast was scored "
            "on the years that followed. CRPS is the average error of the whole fan; lower is "
            "better. An honest 90% interval covers 90% of what then happens."
        )
    for trial in trials:
        page.heading(trial.group.title)
        page.text(trial.verdict())
        _table(page, trial)
        _measures(page, trial)
        _warnings(page, trial)
        _charts(page, trial)


def _table(page: Page, trial: Trial) -> None:
    result, name = trial.result, f"backtest-{trial.group.key}"
    table = result.summary().join(result.weights).sort_values("crps").reset_index()
    page.keep(f"{name}-by-horizon", result.summary("horizon"))
    page.keep(f"{name}-pit", result.pit())
    page.keep(f"{name}-diagnostics", result.diagnostics.drop(columns="seconds"))
    scale = "the record, in years"
    if "age" in result.scores.dims:
        first, last = result.scores["age"].to_numpy()[[0, -1]]
        scale = f"log death rates at ages {first}–{last}, in all the populations together"
    spans = zip(result.settings["origins"], result.settings["horizons"], strict=True)
    origins = joined(f"{origin} ({years} years ahead)" for origin, years in spans)
    caption = (
        f"Scores of {scale}, from {origins}. The log score and RMSE are better when lower too. "
        "Bias is forecast less observed. The stacked forecast mixes the models, with weights "
        "learnt only from the years before its origin, or equally if none were held out."
    )
    page.keep(name, table)
    page.table(table, _COLUMNS, caption, name)


def _measures(page: Page, trial: Trial) -> None:
    if not (summaries := {name: own.summary() for name, own in trial.result.measures.items()}):
        return
    shown = ("crps", "bias", "coverage_90")
    wide = {
        f"{sentence(name)}|{_COLUMNS[k][0]}": (own[k], _COLUMNS[k][1])
        for name, own in summaries.items()
        for k in shown
    }
    table = pd.DataFrame({key: values for key, (values, _) in wide.items()})
    table = table.loc[trial.scores.index.union(table.index, sort=False)]  # the stack comes last
    columns = {"model": _COLUMNS["model"]} | {key: (key, form) for key, (_, form) in wide.items()}
    numbers, name = pd.concat(summaries, names=["measure"]), f"backtest-{trial.group.key}-measures"
    caption = (
        "The same forecasts, scored on what follows from each year's death rates. "
        "Life expectancy is in years, and the annuity per 1 a year. Bias is the median less the "
        "observed."
    )
    page.keep(name, numbers)
    page.table(table.reset_index(), columns, caption, name)


def _warnings(page: Page, trial: Trial) -> None:
    # Each warning ends with one fit's problems in full, which the table of diagnostics has too.
    page.points(("", note.partition(" The first:")[0]) for note in trial.result.warnings)
    if trial.result.diagnostics["problems"].str.len().any():
        page.text(
            f"Those diagnostics are in tables/backtest-{trial.group.key}-diagnostics.csv, with "
            "what to do. More --draws and --tune mend most."
        )


def _charts(page: Page, trial: Trial) -> None:
    result = trial.result
    by_horizon = {"crps": "Error", "coverage_90": "Coverage"} if trial.group.of_rates else {}
    with page.box("charts few"):
        for score, title in by_horizon.items():
            numbers = result.summary("horizon")[[score]]
            picture = pictures.labelled(partial(charts.backtest, result, score), numbers, 3.0)
            page.chart(picture, f"{title} by years ahead, in all populations")
    page.text(
        "Below is where all the outcomes fell in each forecast. Honest fans give bars near the "
        "dashed line. Tall bars at both ends show fans that were too narrow, and at the left "
        "alone, forecasts that were too high."
    )
    shares = result.pit()
    with page.box("charts"):
        for name in trial.scores.index:
            numbers = shares.loc[name].to_frame("share")
            picture = pictures.labelled(partial(charts.pit, result, name), numbers, 2.2)
            page.chart(picture, f"Outcomes within the fans of {name}", model=name)
