"""What uncertainty about the parameters adds to the fans, and how the models' forecasts differ."""

from __future__ import annotations

import pandas as pd

from bayesmort.reports import plan
from bayesmort.reports.charts.fans import Fan
from bayesmort.reports.document import small_charts
from bayesmort.reports.document.forecast_section import stacked
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.tables import with_interval
from bayesmort.reports.document.wording import short
from bayesmort.reports.study import Study


def write(page: Page, study: Study) -> None:
    page.section("What parameter uncertainty adds", "Uncertainty")
    if not study.prospects:
        return
    page.text(
        "A classical forecast holds a model's parameters at their estimates, and so allows only "
        "for future shocks: those are the dashed lines in each fan. The shaded bands also allow "
        "for doubt about the parameters, above all about the trend."
    )
    _added(page, study)
    _fans_by_model(page, study)
    _ends_by_model(page, study)


def _added(page: Page, study: Study) -> None:
    rows = []
    for population, prospect in study.prospects.items():
        fans = list(prospect.expectancies.values()) or [prospect.main]
        row = {f"{short(fan.label)} in {fan.at}": fan.added_width for fan in fans}
        row |= {
            f"Annuity at {x['age']} in {x['year']}": x["added_width"]
            for x in prospect.annuities[:1]
        }
        rows.append({"population": population} | row)
    table = pd.DataFrame(rows)
    columns = {name: (name, "+.0%") for name in table} | {"population": ("Population", "text")}
    caption = f"How much wider the 90% interval of {study.leader} is than with fixed parameters."
    page.keep("parameter-uncertainty", table)
    page.table(table, columns, caption, "parameter-uncertainty")


def _fans_by_model(page: Page, study: Study) -> None:
    drawn: dict[tuple[str, str, str], Fan] = {}
    for population in study.prospects:
        by_model = {n: o.fans[population] for n, o in study.outlooks() if population in o.fans}
        with page.when_selected(population, is_always_printed=False):
            page.text(not_compared(study, population), "aside")
            for name, fans in by_model.items():
                page.heading(f"{name}, for {population}")
                with page.box("charts"):
                    for what, fan in fans.items():
                        title = f"Period index {fan.label}" if what == "index" else short(fan.label)
                        note = f"{fan.verdict}." if fan.verdict else ""
                        labels = {"population": population, "model": name}
                        page.chart(small_charts.fan(fan), title, note, **labels)
                        drawn[name, short(fan.label), population] = fan
    if drawn:
        page.text(
            "A period index has its model's own scale, and its past is the posterior mean.", "aside"
        )
        page.keep("model-fans", stacked(drawn, "model", "quantity", "population"))


def not_compared(study: Study, population: str) -> str:
    """Why a population has no charts of the other models; empty if it has them."""
    if population in study.compared:
        return ""
    return (
        f"With over {plan.MOST_COMPARED} populations, only the first has charts of the other "
        f"models. For those of {population}, name it first in --populations."
    )


def _ends_by_model(page: Page, study: Study) -> None:
    ends = pd.DataFrame([{"model": name} | row for name, o in study.outlooks() for row in o.ends])
    if ends.empty:
        return
    page.keep("life-expectancy-by-model", ends)
    ends = ends[ends["age"] == ends["age"][0]]
    cells = [with_interval(row, ".1f") for _, row in ends.iterrows()]
    wide = ends.assign(cell=cells).pivot(index="population", columns="model", values="cell")
    columns = {"population": ("Population", "text")} | {n: (n, "") for n in ends["model"]}
    caption = (
        f"Period life expectancy at {ends['age'][0]} in {ends['year'][0]}, in years: median and "
        "90% interval."
    )
    page.heading(f"Each model after {plan.HORIZON} years")
    wide = wide.loc[ends["population"].unique()].reset_index()
    page.table(wide, columns, caption, "life-expectancy-by-model")
