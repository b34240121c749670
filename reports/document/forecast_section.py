"""Each population's fans and annuity values under the leading model, and the record's fans."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesmort.inference.forecasting import closure
from bayesmort.reports import plan
from bayesmort.reports.charts.fans import Fan
from bayesmort.reports.document import small_charts
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.summary import closing_ages, pandemic_of
from bayesmort.reports.document.tables import with_interval
from bayesmort.reports.document.wording import in_sentence, short
from bayesmort.reports.study import Study


def write(page: Page, study: Study) -> None:
    page.section("Forecasts")
    if study.prospects:
        page.text(
            f"Each fan is of {plan.PATHS:,} futures simulated from {study.leader}. Death rates are "
            f"on a log scale. {closure.describe(dict(closing_ages(study)))}"
        )
        if pandemic := pandemic_of(study):
            page.text(pandemic)
        _fans(page, study)
        _expectancies(page, study)
        _annuities(page, study)
    _record(page, study)


def stacked(fans: Mapping[Any, Fan], *names: str) -> pd.DataFrame:
    """The fans' numbers one below another, after columns for the parts of their keys."""
    return pd.concat({key: fan.table() for key, fan in fans.items()}, names=list(names))


def _fans(page: Page, study: Study) -> None:
    page.text("Observed", "key")
    for population, prospect in study.prospects.items():
        with page.when_selected(population):
            page.heading(population)
            with page.box("charts"):
                for fan in [*prospect.expectancies.values(), *prospect.rates.values()]:
                    labels: dict[str, Any] = {"population": population, "model": study.leader}
                    page.chart(small_charts.fan(fan), short(fan.label), **labels)
    rates = {(c, x): fan for c, own in study.prospects.items() for x, fan in own.rates.items()}
    page.keep("death-rate-fans", stacked(rates, "population", "age"))


def _expectancies(page: Page, study: Study) -> None:
    by_age = {c: own.expectancies for c, own in study.prospects.items() if own.expectancies}
    if not by_age:
        return
    rows = []
    for population, fans in by_age.items():
        row: dict[str, Any] = {"population": population}
        for fan in fans.values():
            name = short(fan.label)
            if fan.observed is not None and len(seen := fan.observed.dropna()):
                row[f"{name}|Last observed"] = seen.iloc[-1]
                row[f"{name}|In year"] = seen.index[-1]
            row[f"{name}|{fan.at}"] = with_interval(fan.bands.iloc[-1], ".1f")
        rows.append(row)
    table = pd.DataFrame(rows)
    columns = {name: (name, ".0f" if name.endswith("In year") else ".1f") for name in table}
    columns["population"] = ("Population", "text")
    page.heading(f"Life expectancy after {plan.HORIZON} years")
    caption = "In years. The forecast is the median and 90% interval."
    page.table(table.assign(model=study.leader), columns, caption, "life-expectancy")
    for name, pick in (("life-expectancy", min), ("life-expectancy-at-pension-age", max)):
        page.keep(name, stacked({c: fans[pick(fans)] for c, fans in by_age.items()}, "population"))


def _annuities(page: Page, study: Study) -> None:
    rows = [{"population": c} | x.annuities[0] for c, x in study.prospects.items() if x.annuities]
    if not rows:
        return
    page.heading("Annuities")
    columns = {"population": ("Population", "text")}
    columns |= {"cohort_life_expectancy": ("Cohort life expectancy, years", ".1f")}
    columns |= {k: (k.capitalize(), ".2f") for k in ("mean", "5%", "95%", "99.5%")}
    columns |= {"margin": ("99.5% over the mean", "+.1%")}
    caption = (
        f"The value of 1 a year for life, paid in advance, to those aged {rows[0]['age']} at the "
        f"start of {rows[0]['year']}, at {plan.INTEREST:.0%} interest. The quantiles are over the "
        "whole run-off, for a portfolio so large that chance in single lives cancels; they are not "
        "a one-year value at risk."
    )
    table = pd.DataFrame(rows).assign(interest=plan.INTEREST, model=study.leader)
    page.keep("annuities", table)
    page.table(table, columns, caption, "annuities")


def _record(page: Page, study: Study) -> None:
    fans = {name: o.record for name, o in study.outlooks() if o.record}
    if not fans:
        return
    page.heading("The record")
    label = in_sentence(next(iter(fans.values())).label)
    page.text(f"The {label} is each year's highest among the populations.")
    with page.box("charts few"):
        for name, fan in fans.items():
            page.chart(small_charts.fan(fan), fan.label, f"By {name}. {fan.verdict}.", model=name)
    page.keep("record", stacked(fans, "model"))
