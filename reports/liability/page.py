"""A valuation on one page, which needs no other file and names no member."""

from __future__ import annotations

import importlib.metadata
from functools import partial

import pandas as pd

from bayesmort.data.labels import count_of
from bayesmort.inference.forecasting.summaries import LEVELS
from bayesmort.models.base.pandemic import in_brief
from bayesmort.reports.charts import books, style
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.pictures import Picture, labelled
from bayesmort.reports.document.tables import cell
from bayesmort.reports.liability import charts
from bayesmort.valuation.result import Valuation

_SOURCES = {
    "trend": ("Trend", "Future death rates, were the model's parameters known"),
    "parameters": ("Parameters", "What the data leave open: today's rates, and their pace of fall"),
    "lives": ("Individual lives", "Who dies when, were every death rate known"),
    "total": ("All three", ""),
}
_SAID_FIRST = ("Pensions", "Retirement age", "Model")
_FIRST_YEARS, _THEN_EVERY = 5, 5


def html(result: Valuation) -> str:
    basis, money = result.basis, f",.{result.decimals}f"
    page = Page(style.credit(basis.forecast), populations=[])
    _liability(page, result, money)
    page.section("Warnings")
    page.points(("", text) for text in basis.warnings)
    _sensitivities(page, result, money)
    _cash_flows(page, result, money)
    _risk(page, result, money)
    _experience(page, basis.experience)
    page.section("Assumptions")
    page.points((f"{k}.", text) for k, text in result.assumptions.items() if k not in _SAID_FIRST)
    for note in basis.notes:
        page.text(note, "aside")
    page.text(
        "The intervals hold under this model of mortality. They leave out the risk that the model "
        "is wrong, that the members differ from the population whose rates they take, and all "
        "risk in interest and inflation."
    )
    return page.html(
        title="The scheme's liability",
        scope=f"{count_of(result.lives, 'member')} on {basis.date.day} "
        f"{basis.date:%B %Y}, {basis.curve.name}",
        simulated=bool(basis.forecast["simulated"]),
        footer=f"Made with bayesmort {importlib.metadata.version('bayesmort')}.",
    )


def _liability(page: Page, result: Valuation, money: str) -> None:
    quantiles, capital, said = result.quantiles, result.capital["amount"], result.assumptions
    page.section("What is owed", "Liability")
    page.points(
        [
            (
                f"The best estimate is {result.best_estimate:{money}}.",
                f"With a chance of 90%, the pensions will cost from {quantiles['5%']:{money}} to "
                f"{quantiles['95%']:{money}} in present value. At 99.5% the liability is "
                f"{quantiles['99.5%']:{money}}.",
            ),
            (
                f"That is for {count_of(result.lives, 'member')},",
                f"with pensions of {said['Pensions']}.",
            ),
            (
                f"The one-year value at risk is {result.one_year_var:.1%},",
                f"or {capital.iloc[0]:{money}}: one year in 200 adds more to the best estimate. "
                f"Solvency II's standard shock adds {result.standard_shock:.1%}.",
            ),
            ("Retirement age.", f"{said['Retirement age']}."),
            ("Death rates:", f"{said['Model']}."),
            *_pandemic(result),
        ]
    )
    groups = result.groups.reset_index()
    if len(groups) > 1:
        total = groups.sum(numeric_only=True).drop("mean_age").to_dict()
        total["mean_age"] = (groups["mean_age"] * groups["pension"]).sum() / total["pension"]
        groups.loc[len(groups)] = pd.Series(total | {"status": "all", "sex": ""})
    columns = {
        "status": ("Pension", "text"),
        "sex": ("Sex", "text"),
        "members": ("Members", ",.0f"),
        "mean_age": ("Mean age", ".1f"),
        "pension": ("Yearly amount", money),
        "value": ("Best estimate", money),
    }
    if groups["partner_value"].any():
        columns["partner_value"] = ("Of which to partners", money)
    groups["status"] = groups["status"].str.capitalize()
    page.table(groups, columns, "The mean age is weighted by pension.", "groups")


def _pandemic(result: Valuation) -> list[tuple[str, str]]:
    said = result.basis.pandemic
    if result.pandemic is None:
        return [("The pandemic.", said)] if said else []
    moved = cell(result.pandemic, "+.2%")
    lead = f"The pandemic moves the best estimate by {moved}"
    return [(lead, f"from the trend before it. {in_brief(said)}")]


def _sensitivities(page: Page, result: Valuation, money: str) -> None:
    page.section("What it rests on", "Sensitivities")
    duration = f"The duration is {result.duration:.1f} years:"
    page.points([(duration, "the mean time to a payment, weighted by its present value.")])
    columns = {
        "assumption": ("Assumption", "text"),
        "change": ("Change", "text"),
        "best_estimate": ("Best estimate", money),
        "fraction": ("Moves by", "+.1%"),
    }
    caption = "One change at a time. Inflation moves only the pensions that are linked to it."
    page.table(result.sensitivities.reset_index(), columns, caption, "sensitivities")
    if len(lives := result.life_expectancy.reset_index()):
        is_certain = (lives["5%"] == lives["95%"]).all()
        columns = {"sex": ("Sex", "text"), "age_now": ("Aged now", ".0f")}
        columns["mean"] = ("Life expectancy at 65", ".1f")
        if not is_certain:
            columns |= {level: (f"{level} quantile", ".1f") for level in ("5%", "95%")}
        caption = "In years, with future improvements, for today's pensioners and for tomorrow's."
        if result.workings.scheme.cohorts.classes:
            caption += " Members count by their pensions."
        page.table(
            lives.assign(sex=lives["sex"].str.capitalize()), columns, caption, "life expectancy"
        )


def _cash_flows(page: Page, result: Valuation, money: str) -> None:
    page.section("Cash flows", "Payments")
    flows = result.cash_flows.reset_index()
    with page.box("wide"):
        page.chart(
            Picture(style.svg(charts.cash_flow_fan(result)), flows),
            "Pensions paid",
            "In each twelve months from the valuation date, not discounted.",
        )
    is_shown = (flows.index < _FIRST_YEARS) | (flows["year"] % _THEN_EVERY == 0)
    is_shown &= flows["expected"] > 1e-3 * flows["expected"].max()
    columns = {"year": ("Year", "text"), "expected": ("Expected", money)}
    columns |= {level: (f"{level} quantile", money) for level in ("5%", "95%", "99.5%")}
    columns["discount"] = ("Discount factor", ".4f")
    page.table(flows[is_shown], columns, "Selected years; the CSV has all.", "cash flows", flows)


def _risk(page: Page, result: Valuation, money: str) -> None:
    page.section("Risk and capital", "Risk")
    page.table(
        result.capital.reset_index(),
        {
            "measure": ("Measure", "text"),
            "amount": ("Amount", money),
            "fraction": ("Of the best estimate", ".1%"),
            "rates_alone": ("Without individual lives", ".1%"),
        },
        "Over one year, the forecast is updated on another year's deaths and the survivors are "
        "valued again. The run-off follows every pension to its end. The standard shock lowers "
        "every death probability by 20% for good.",
        "capital",
    )
    quantiles = result.outcomes[["one_year", "run_off"]].quantile(LEVELS).rename_axis("quantile")
    with page.box("wide"):
        page.chart(
            Picture(style.svg(charts.distributions(result)), quantiles.reset_index()),
            "The liability",
            f"On {len(result.outcomes):,} simulated futures.",
        )
    risk = result.risk
    risk[["risk", "meaning"]] = [_SOURCES[name] for name in risk.index]
    page.table(
        risk.reset_index(drop=True),
        {
            "risk": ("Risk", "text"),
            "meaning": ("What is unknown", "text"),
            "sd": ("Standard deviation", ".2%"),
            "share": ("Share of the variance", ".0%"),
        },
        "Over the run-off, as a share of the best estimate. Only the chance of individual lives "
        "shrinks as a scheme grows.",
        "risk",
    )


def _experience(page: Page, tables: tuple[pd.DataFrame, ...]) -> None:
    page.section("The scheme's own experience", "Experience")
    with page.box("charts"):
        for table in books.telling(tables):
            for name in table.index.unique("population"):
                draw, numbers = (
                    partial(books.experience, table, name),
                    table.loc[name].reset_index(),
                )
                page.chart(labelled(draw, numbers), f"{name}, by {table.attrs['by']}")
