"""The first screen: the figures, the model behind them, and what should give a reader pause."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from bayesmort.data.panel import usable
from bayesmort.inference.forecasting import closure
from bayesmort.models.base import pandemic
from bayesmort.reports import plan
from bayesmort.reports.charts.fans import Fan
from bayesmort.reports.document import limits, small_charts
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.tables import with_interval
from bayesmort.reports.document.wording import (
    between,
    counted,
    joined,
    said_once,
    sentence,
    short,
    whom,
)
from bayesmort.reports.study import Result, Study
from bayesmort.reports.trials import Trial

_MOST_WORDS_OF_WARNING = 130
_UNITS = {"Life": "years", "Record": "years", "Annuity": "per 1 a year", "Death": "per person-year"}
"""By the first word of a quantity."""
_ADVICE = re.compile(r"\w=|--\w|^Try ")


def write(page: Page, study: Study) -> None:
    page.section("Summary")
    with page.box("stop"):
        page.points(_within_the_limit(list(_warnings(study))))
        for population in study.prospects:
            with page.when_selected(population):
                page.points(limits.disagreement(study, population, only_if_beyond=True))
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
    with page.box("figures"):
        _table(page, pd.DataFrame(rows).assign(model=study.leader), caption)
        page.text(why_it_leads(study))
        page.text(" ".join(filter(None, [_long_run(study), _pandemic(study), _closure(study)])))
    with page.box("beside"):
        for population, prospect in study.prospects.items():
            with page.when_selected(population, is_always_printed=False):
                title = f"{population}: {short(prospect.main.label)}"
                page.chart(
                    small_charts.fan(prospect.main),
                    title,
                    model=study.leader,
                    population=population,
                )
        page.text("Observed", "key")


def _best_of_the_record(study: Study) -> Result | None:
    forecast = {r.job.name: r for r in study.of(plan.RECORD) if r.outlook}
    table = study.comparisons.get(plan.RECORD.key)
    ranked = [name for name in ([] if table is None else table["model"]) if name in forecast]
    return next((forecast[name] for name in [*ranked, *forecast]), None)


def _of_record(page: Page, result: Result) -> None:
    assert result.outlook and result.outlook.record
    fan, model = result.outlook.record, result.job.name
    rows = pd.DataFrame(_now_and_ahead("The highest", fan)).assign(model=model)
    _table(page, rows, "Median and 90% interval.")
    with page.box("beside"):
        page.chart(small_charts.fan(fan), fan.label, model=model)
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
    cells: dict[str, dict[str, Any]] = {}
    for row in rows.to_dict("records"):
        own = cells.setdefault(row["population"], {"population": row["population"]})
        own[f"{row['quantity']}, {_UNITS[row['quantity'].split()[0]]}|{row['year']}"] = (
            with_interval(row, row["form"])
        )
    wide = pd.DataFrame(cells.values())
    columns = {name: (name, "") for name in wide} | {"population": ("Population", "text")}
    page.keep("summary", numbers)
    page.table(wide.assign(model=rows["model"].iloc[0]), columns, caption, "summary")


def why_it_leads(study: Study) -> str:
    recommended, trial = plan.Entry(plan.RECOMMENDED).name, study.trial_of_rates
    if study.leading[0].job.entry.model == plan.RECOMMENDED:
        recommended = str(study.leader)
    lost, opening = bool(trial and trial.lost(plan.RECOMMENDED)), f"The model is {study.leader}"
    if study.leader != recommended:
        if lost:
            return f"{opening}, because {recommended}, which usually leads, lost the backtest."
        if trial and len(trial.scores) > 1 and trial.scores.index[0] == study.leader:
            return f"{opening}. {_won(trial)}"
        return f"{opening}. {recommended}, which usually leads, has no forecast here."
    if lost:
        return f"{opening}. It lost the backtest, but to no model that covers all these ages."
    opening += ", which bayesmort recommends"
    if not trial or len(trial.scores) == 1 or recommended not in trial.scores.index:
        return f"{opening}."
    if trial.scores.index[0] == recommended:
        return f"{opening}. {_won(trial)}"
    return f"{opening}. No other model clearly beat it in the backtest."


def _won(trial: Trial) -> str:
    text = f"It had the smallest error of {len(trial.scores)} models in the backtest"
    if not trial.close:
        return f"{text}, by a clear margin."
    if not trial.losers:
        return f"{text}, but that could be chance."
    return f"{text}, but its lead over {joined(trial.close)} could be chance."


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
    if not shares:
        return said
    year = next(x.annuities[0]["year"] for x in study.prospects.values() if x.annuities)
    moved = f"{said} That moves the annuity in {year} by {between(shares, '+.1%')}."
    return f"{moved} These ranges are across the populations." if len(shares) > 1 else moved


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
    if failed := study.omissions.failed:
        yield "Incomplete.", f"{sentence(joined(failed, 3))} failed. Limits says why."
    yield from _short_of_data(study)
    for _, text in said_once((result.job, text) for result in leading for text in result.cautions):
        # What is wrong, and which way. The options that would mend it are in Limits.
        first, *rest = re.split(r"(?<=\.) (?=[A-Z])", text)
        yield "", " ".join([first, *(part for part in rest if not _ADVICE.search(part))])
    if not study.trials:
        yield (
            "No backtest.",
            "These intervals were not tested on held-out years, and may be too narrow.",
        )
    for trial in study.trials:
        if leading and (name := leading[0].job.name) in trial.scores.index:
            yield from limits.of_backtest(trial, name)


def _short_of_data(study: Study) -> Iterator[limits.Point]:
    """The populations whose data end before the others', and those that have no figures."""
    ends: dict[int, list[str]] = {}
    for job in (result.job for result in study.leading):
        for name, has_data in zip(job.populations, usable(job.data).any("age").values, strict=True):
            ends.setdefault(int(job.data["year"][has_data][-1]), []).append(name)
    early = [f"in {year} for {joined(ends[year], 6)}" for year in sorted(ends)[:-1]]
    if early:
        yield (
            "Data that end early.",
            f"They end {'; '.join(early)}. The model fills in the later years, up to {max(ends)}, "
            "so those figures miss what has happened there since, whether up or down.",
        )
    if study.prospects:
        with_deaths = study.panel["population"].values[usable(study.panel).any(("year", "age"))]
        if absent := [name for name in with_deaths if name not in study.prospects]:
            yield "Left out.", f"There are no figures for {joined(absent, 5)}. Limits says why."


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
