"""The first screen: the figures, the model behind them, and what should give a reader pause."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from bayesmort.inference.forecasting import closure
from bayesmort.models.base import pandemic
from bayesmort.reports import plan
from bayesmort.reports.charts.fans import Fan
from bayesmort.reports.document import limits, pictures
from bayesmort.reports.document.page import Page, with_interval
from bayesmort.reports.document.wording import between, counted, said_once, short, whom
from bayesmort.reports.study import Result, Study

_MOST_WORDS_OF_WARNING = 80


def write(page: Page, study: Study) -> None:
    page.section("Summary")
    with page.box("stop"):
        page.points(_within_the_limit(list(_warnings(study))))
    with page.box("answer"):
        if study.prospects:
            _of_rates(page, study)
        elif record := _best_of_the_record(study):
            _of_record(page, record)
        else:
            page.text("No model gave a forecast. Limits says why.")


def _of_rates(page: Page, study: Study) -> None:
    rows = []
    for population, prospect in study.prospects.items():
        rows += _now_and_ahead(population, prospect.main)
        rows += [
            {"population": population, "quantity": f"Annuity at {row['age']}", "form": ".2f"} | row
            for row in prospect.annuities
        ]
    caption = "Median and 90% interval."
    if any(prospect.annuities for prospect in study.prospects.values()):
        caption += (
            " Life expectancy is on that year's death rates. The annuity pays 1 a year for life, "
            f"at {plan.INTEREST:.0%} interest, and allows for later improvement."
        )
    _table(page, pd.DataFrame(rows).assign(model=study.leader), caption)
    with page.box("beside"):
        for population, prospect in study.prospects.items():
            with page.when_selected(population):
                title = f"{population}: {short(prospect.main.label)}"
                page.chart(
                    pictures.of_fan(prospect.main), title, model=study.leader, population=population
                )
        page.text("Observed", "key")
        said = why_it_leads(study), _long_run(study), _pandemic(study), _closure(study)
        page.text(" ".join(filter(None, said)))


def _best_of_the_record(study: Study) -> Result | None:
    forecast = {r.job.name: r for r in study.of(plan.RECORD) if r.outlook}
    table = study.comparisons.get(plan.RECORD.key)
    ranked = [name for name in ([] if table is None else table["model"]) if name in forecast]
    return next((forecast[name] for name in [*ranked, *forecast]), None)


def _of_record(page: Page, result: Result) -> None:
    assert result.outlook
    fan, model = result.outlook.fans["record"], result.job.name
    rows = pd.DataFrame(_now_and_ahead("The highest", fan)).assign(model=model)
    _table(page, rows, "Median and 90% interval, in years.")
    with page.box("beside"):
        page.chart(pictures.of_fan(fan), fan.label, model=model)
        page.text("Observed", "key")
        page.text(
            f"No model of death rates was forecast. These figures are from {model}, which of the "
            "models of the record that were fitted predicts it best."
        )


def _now_and_ahead(population: str, fan: Fan) -> list[dict[str, Any]]:
    about = {"population": population, "quantity": short(fan.label)}
    ends = fan.bands.iloc[[0, plan.YEARS_AHEAD]].reset_index().to_dict("records")
    return [about | {"form": "" if fan.is_log else ".1f"} | row for row in ends]


def _table(page: Page, rows: pd.DataFrame, caption: str) -> None:
    numbers = rows[["population", "quantity", "year", "50%", "5%", "95%", "model"]]
    cells: dict[str, dict[str, str]] = {}
    for row in rows.to_dict("records"):
        own = cells.setdefault(row["population"], {"population": row["population"]})
        own[f"{row['quantity']}|{row['year']}"] = with_interval(row, row["form"])
    wide = pd.DataFrame(cells.values())
    columns = {name: (name, "") for name in wide} | {"population": ("Population", "text")}
    page.keep("summary", numbers)
    page.table(wide, columns, caption, "summary", numbers)


def why_it_leads(study: Study) -> str:
    recommended, trial = plan.Entry(plan.RECOMMENDED).name, study.trial_of_rates
    if study.leading[0].job.entry.model == plan.RECOMMENDED:
        recommended = str(study.leader)
    lost, opening = bool(trial and trial.lost(plan.RECOMMENDED)), f"The model is {study.leader}"
    if study.leader != recommended:
        if lost:
            return f"{opening}, because {recommended}, which usually leads, lost the backtest."
        if trial and len(trial.scores) > 1 and trial.scores.index[0] == study.leader:
            return f"{opening}, which had the smallest error in the backtest."
        return f"{opening}. {recommended}, which usually leads, has no forecast here."
    if lost:
        return f"{opening}. It lost the backtest, but to no model that covers all these ages."
    opening += ", which bayesmort recommends"
    if not trial or len(trial.scores) == 1 or recommended not in trial.scores.index:
        return f"{opening}."
    if trial.scores.index[0] == recommended:
        return (
            f"{opening}. It had the smallest error of {len(trial.scores)} models in the backtest."
        )
    return f"{opening}. No other model clearly beat it in the backtest."


def _long_run(study: Study) -> str:
    outlooks = (result.outlook for result in study.leading if result.outlook)
    if not (rates := [x.long_term_rate for x in outlooks if x.long_term_rate is not None]):
        return ""
    is_given = study.leading[0].job.model.settings().get("long_term_rate") is not None
    whose = "as was chosen for this report" if is_given else "as the fit implies"
    if max(rates) < 0:
        return f"In the long run death rates rise by {-max(rates):.1%} a year, {whose}."
    return f"In the long run death rates fall by {between(rates, '.1%')} a year, {whose}."


def pandemic_of(study: Study) -> str:
    """What the leading forecast assumes of a pandemic; empty if it fitted none."""
    return next((result.outlook.pandemic for result in study.leading if result.outlook), "")


def _pandemic(study: Study) -> str:
    said = pandemic.in_brief(pandemic_of(study))
    shares = [x.by_pandemic for x in study.prospects.values() if x.by_pandemic is not None]
    return f"{said} That moves the first annuity by {between(shares, '+.1%')}." if shares else said


def _closure(study: Study) -> str:
    starts = closing_ages(study)
    if not closure.describe(starts):
        return ""
    return f"Rates from age {between(starts.values(), 'd')} are extrapolated."


def closing_ages(study: Study) -> Mapping[str, int]:
    return {name: x.closed_from for name, x in study.prospects.items() if x.closed_from is not None}


def _warnings(study: Study) -> Iterator[limits.Point]:
    """What bears on the figures shown, the gravest first."""
    leading = study.leading or list(filter(None, [_best_of_the_record(study)]))
    unsound = [result for result in study.results if result.diagnostics.problems]
    if own := [result.job for result in unsound if result in leading]:
        yield (
            "Do not use these figures.",
            (f"The sampler's checks failed for {whom(own)}. The appendix says what to do."),
        )
    elif unsound:
        yield (
            "Sampling.",
            (
                f"The sampler's checks failed for {len(unsound)} of {len(study.results)} fits, "
                "though not for the one behind these figures. See the appendix."
            ),
        )
    for _, text in said_once((result.job, text) for result in leading for text in result.cautions):
        yield "", re.split(r"(?<=\.) (?=[A-Z])", text)[0]
    if not study.trials:
        yield "No backtest.", "These intervals were not tested on held-out years."
    for trial in study.trials:
        if leading and (name := leading[0].job.name) in trial.scores.index:
            yield from limits.of_backtest(trial, name)
    yield from limits.disagreement(study, only_if_beyond=True)


def _within_the_limit(points: list[limits.Point]) -> list[limits.Point]:
    """A caution that is too long for the first screen is counted there, and given in Limits."""
    kept, words = [], 0
    for point in points:
        if words + (length := len(" ".join(point).split())) <= _MOST_WORDS_OF_WARNING:
            kept.append(point)
            words += length
    if more := len(points) - len(kept):
        kept.append(("", f"Read Limits for {counted(more, 'further warning')}."))
    return kept
