"""The last section: the data, selection, versions, seed and command that make the report again."""

from __future__ import annotations

import platform

import xarray as xr

from bayesmort.data.inspection import coverage
from bayesmort.data.labels import BOTH_SEXES, age_range, runs
from bayesmort.data.panel import countries, usable
from bayesmort.reports import plan
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.wording import counted, in_sentence, joined, sentence
from bayesmort.reports.study import Study

_SEXES = {"male": "males", "female": "females", "total": "both sexes together"}
_SEXES[BOTH_SEXES] = "males and females"
_MOST_NAMES, _MOST_WORDS = 5, 12


def write(page: Page, study: Study, command: str) -> None:
    page.section("How to make this report again", "Repeating")
    page.heading("Data and selection")
    page.text(source(study.panel))
    page.points(
        (f"{group.title}:", f"{sentence(_selection(study, group))}.")
        for group in plan.COMPARISONS
        if study.of(group)
    )
    _coverage(page, study)
    page.heading("Command, seed and versions")
    page.text(command, "code")
    versions = {"Python": platform.python_version(), **study.results[0].versions}
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    page.text(
        f"The seed is {study.results[0].settings['seed']}. With the same data and versions, on the "
        f"same kind of processor, it repeats every draw: {listed}. Beside this page, "
        "the folder tables has its numbers in full, and the folder fits has each fit with its "
        "data, for bayesmort forecast, bayesmort value or bayesmort.load()."
    )


def scope(study: Study) -> str:
    """Whom the report is about."""
    return sentence(_selection(study, study.results[0].job.group))


def _selection(study: Study, group: plan.Group) -> str:
    data = [result.job.data for result in study.of(group)]
    sex = _SEXES.get(study.panel.attrs["sex"])
    names = list(dict.fromkeys(str(name) for own in data for name in countries(own)))
    where = joined(names)
    if len(names) > _MOST_NAMES or len(where.split()) > _MOST_WORDS:
        where = counted(len(names), "population")
    span = _span(max(data, key=lambda own: own.sizes["year"]))
    return f"{sex} in {where}, {span}" if sex else f"data on {where}, {span}"


def _span(data: xr.Dataset) -> str:
    years = runs(data["year"].to_numpy())
    if "age" not in data.dims:
        return years.replace("-", "–")
    ages = age_range(data["age"].to_numpy(), data["age_width"].to_numpy())
    return f"ages {ages}, {years}".replace("-", "–")


def _populations(study: Study, group: plan.Group) -> list[str]:
    return list(dict.fromkeys(name for r in study.of(group) for name in r.job.populations))


def source(panel: xr.Dataset) -> str:
    text = panel.attrs["source"].rstrip(".")
    if panel.attrs["simulated"] and "simulated" not in text.lower():
        text = f"simulated. {text}".rstrip(". ")
    if text.startswith("Human Mortality Database"):
        text += ". Licensed CC BY 4.0"
    return f"Data: {text}." if text else "The data do not state their source."


def _coverage(page: Page, study: Study) -> None:
    groups = [group for group in plan.COMPARISONS if study.of(group)]
    used = {group.title: set(_populations(study, group)) for group in groups}
    fitted = [r.job.data for r in study.of(plan.COUNTS)][:1]
    table = coverage(study.panel).set_index("population")
    counts = ["cells", "masked", "zero_deaths", "deaths", "exposure"]
    for data in fitted:
        table[counts] = coverage(data).set_index("population")[counts]
        # Years at either end in which only others have data count too, as they do in the notes.
        table["cells"] = table["cells"].mask(
            table["cells"].notnull(), data.sizes["year"] * data.sizes["age"]
        )
        table["masked"] = (~usable(data)).sum(("year", "age")).to_series()
    table = table.drop(columns=[] if "deaths" in study.panel else counts).reset_index()
    table["used_for"] = [_uses(name, used) for name in table["population"]]
    columns = {
        "population": ("Population", "text"),
        "used_for": ("Used for", "text"),
        "first_year": ("First year", ".0f"),
        "last_year": ("Last year", ".0f"),
        "cells": ("Cells", ",.0f"),
        "masked": ("Masked", ",.0f"),
        "zero_deaths": ("No deaths", ",.0f"),
        "deaths": ("Deaths", ",.0f"),
    }
    caption = "The years are those that were read."
    if fitted:
        caption += " The counts are of the cells that the models of deaths were given."
    if "cells" in table:
        caption += " A masked cell lacks deaths or exposure, and is never filled."
    page.keep("data", table)
    page.table(table, columns, caption, "data")


def _uses(population: str, used: dict[str, set[str]]) -> str:
    titles = [in_sentence(title) for title, names in used.items() if population in names]
    return "all" if len(titles) == len(used) else ", ".join(titles) or "nothing"
