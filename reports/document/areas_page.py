"""The page of a fit of SmallArea: the areas in order, their figures, and their course in time."""

from __future__ import annotations

import datetime
import functools
from dataclasses import dataclass

import matplotlib.style
import pandas as pd
import xarray as xr

from bayesmort.data.errors import UnsupportedDataError
from bayesmort.data.labels import age_range, runs
from bayesmort.data.panel import countries, sexes
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.actuarial import life_expectancy
from bayesmort.inference.forecasting.fitted import fitted
from bayesmort.inference.forecasting.forecasts import forecast
from bayesmort.inference.forecasting.path_rates import PathRates
from bayesmort.inference.forecasting.tables import life_table, life_table_rows
from bayesmort.inference.forecasting.totals import aggregate
from bayesmort.reports import plan
from bayesmort.reports.charts import fans, ranks, style
from bayesmort.reports.document import pictures, provenance, small_charts
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.tables import cell, with_interval
from bayesmort.reports.document.wording import counted, in_sentence, short

_MOST_PATHS = 1000
_CLEARLY = 0.95
_SEXES = {"male": "Males", "female": "Females"}


@dataclass(frozen=True, eq=False)
class Areas:
    """What the page is written from.

    Attributes:
        future: None if the data have too few years.
        what: ``"life_expectancy"``, or ``"rate"`` where the ages make no life table.
    """

    fit: Fit
    past: xr.Dataset
    future: xr.Dataset | None
    what: str
    age: int | None

    @property
    def form(self) -> str:
        return ".1f" if self.what == "life_expectancy" else ""

    def quantity(self, paths: xr.Dataset) -> xr.DataArray:
        if self.what == "rate":
            return paths["rate"].sel(age=self.age)
        return life_expectancy(paths, self.age)


def write(fit: Fit, command: str) -> tuple[str, dict[str, pd.DataFrame]]:
    """The HTML, and the tables that go beside it."""
    data, paths = fit.data, min(plan.PATHS, _MOST_PATHS)
    past, future, no_forecast = fitted(fit, paths=paths), None, ""
    try:
        future = forecast(fit, plan.YEARS_AHEAD, paths=paths)
    except UnsupportedDataError as error:
        no_forecast = f"There is no forecast: {str(error).partition('. ')[0].rstrip('.')}."
    what = fans.default_quantity(past)
    areas = Areas(fit, past, future, what, fans.default_age(past, what))
    names = list(dict.fromkeys(map(str, countries(data))))
    has_selector = data.sizes["year"] > 1 and len(names) <= ranks.MOST_NAMED
    page = Page(style.credit(data.attrs), names if has_selector else [])
    tables = {
        sex: ranks.ranking_numbers(past, what, age=areas.age, observed=fit, sex=named)
        for sex in dict.fromkeys(map(str, sexes(data)))
        for named in [sex if sex in _SEXES else None]
    }
    with matplotlib.style.context(["default", {"font.size": 9.5}]):
        _summary(page, areas, tables)
        _over_time(page, areas)
        _figures(page, areas, tables)
        _method(page, areas, no_forecast, command)
    ages = age_range(data["age"].to_numpy(), data["age_width"].to_numpy())
    span = f"ages {ages}, {runs(data['year'].to_numpy())}".replace("-", "–")
    made = f"Made by bayesmort {fit.versions['bayesmort']} on {datetime.date.today():%Y-%m-%d}."
    html = page.html(
        title="Mortality by area" + (" on simulated data" if data.attrs["simulated"] else ""),
        scope=f"{counted(len(names), 'area')}, {span}",
        simulated=data.attrs["simulated"],
        footer=f"{made} {provenance.source(data)}",
    )
    return html, page.files


def _summary(page: Page, areas: Areas, tables: dict[str, pd.DataFrame]) -> None:
    fit, last = areas.fit, areas.past.isel(year=-1)
    page.section("Summary")
    with page.box("stop"):
        page.points(("Warning.", text) for text in (*fit.diagnostics.problems, *fit.cautions))
    for sex, table in tables.items():
        own = last.sel(population=table.index.to_numpy())
        values, total = (areas.quantity(x) for x in (own, aggregate(own, fit)))
        total = total.isel(population=0, drop=True)
        above = (values > total).mean("sample")
        ends = [
            f"{_text(table.iloc[n], areas)} in {table.attrs['areas'][table.index[n]]}"
            for n in (-1, 0)
        ]
        title = f"{short(table.attrs['label'])} in {last['year'].item()}"
        together = _text(_quantiles(total), areas)
        page.points(
            [
                (
                    f"{_SEXES.get(sex, 'All')}.",
                    f"{title} was {together} in all areas together. It ran from {ends[0]} to "
                    f"{ends[1]}. Of {counted(len(table), 'area')}, {int((above > _CLEARLY).sum())} "
                    f"are clearly above that total and {int((above < 1 - _CLEARLY).sum())} clearly "
                    "below it.",
                )
            ]
        )
    page.text(
        "Brackets and bars are 90% intervals, and clearly means with a probability of 95%. Each "
        "estimate draws on the other areas, the more so the fewer its deaths. A direct estimate "
        "uses the area's own deaths alone.",
        "aside",
    )
    with page.box("charts two"):
        for sex, table in tables.items():
            draw = functools.partial(ranks.ranking, table)
            picture = pictures.labelled(draw, table, ranks.height_of(len(table)), 4.4)
            page.chart(picture, f"{_SEXES.get(sex, 'All')}: the areas in order")


def _over_time(page: Page, areas: Areas) -> None:
    if areas.past.sizes["year"] == 1:
        return
    page.section("Over time", "Time")
    page.text("The band of the observed years is the estimate's 90% interval. Dots are direct.")
    if areas.future is not None:
        page.text(areas.future.attrs.get("pandemic", ""))
        page.points(("Warning.", text) for text in _own_warnings(areas))
    fit, what, age = areas.fit, areas.what, areas.age
    past = aggregate(areas.past, fit, "sex")
    future = None if areas.future is None else aggregate(areas.future, fit, "sex")
    page.heading("All areas together")
    with page.box("charts"):
        for name in past["population"].to_numpy().tolist():
            paths, seen = (past, None) if future is None else (future, past)
            fan = fans.fan_numbers(paths, what, population=name, age=age, observed=seen)
            page.chart(small_charts.fan(fan), f"{short(fan.label)}: {name.lower()}")
    paths = areas.past if areas.future is None else areas.future
    for area in page.populations:
        with page.when_selected(area):
            page.heading(area)
            with page.box("charts"):
                for name in fit.data["population"].to_numpy()[countries(fit.data) == area].tolist():
                    fan = fans.fan_numbers(paths, what, population=name, age=age, observed=fit)
                    page.chart(small_charts.fan(fan), f"{short(fan.label)}: {name}")


def _own_warnings(areas: Areas) -> list[str]:
    """Those of the forecast that the summary does not have."""
    assert areas.future is not None
    known = {*areas.fit.diagnostics.problems, *areas.fit.cautions}
    return [text for text in areas.future.attrs["warnings"].splitlines() if text not in known]


def _figures(page: Page, areas: Areas, tables: dict[str, pd.DataFrame]) -> None:
    page.section("Every area", "Areas")
    year, ahead, kept = areas.past["year"][-1].item(), None, []
    if areas.future is not None:
        ahead = areas.quantity(areas.future.isel(year=-1))
    for sex, table in tables.items():
        rows = table.reindex(columns=["deaths", "direct"])
        rows.insert(0, "population", table.index.map(table.attrs["areas"]))
        rows["estimate"] = [with_interval(row, areas.form) for _, row in table.iterrows()]
        places = table[["rank", "rank 5%", "rank 95%"]].set_axis(["50%", "5%", "95%"], axis=1)
        rows["rank"] = [with_interval(row, ".0f") for _, row in places.iterrows()]
        columns = {
            "population": ("Area", "text"),
            "deaths": ("Deaths", ",.0f"),
            "estimate": ("Estimate", ""),
            "direct": ("Direct", areas.form),
            "rank": ("Rank", ""),
        }
        if ahead is not None:
            later = (_quantiles(ahead.sel(population=name)) for name in table.index)
            rows["ahead"] = [with_interval(row, areas.form) for row in later]
            columns["ahead"] = (f"In {ahead['year'].item()}", "")
        page.heading(f"{_SEXES.get(sex, 'All')}: {in_sentence(table.attrs['label'])} in {year}")
        caption = "Medians, with 90% intervals. Where a rank's is wide, the order means little."
        page.table(
            rows.reset_index(drop=True).sort_values("population"), columns, caption, f"areas {sex}"
        )
        kept.append(table.assign(year=year, quantity=table.attrs["label"]))
    page.keep("areas", pd.concat(kept).reset_index())
    last = areas.past.isel(year=[-1])
    if not PathRates(last).unclosed:
        page.keep("life-tables", life_table_rows(life_table(last, abridged=True))[0])


def _method(page: Page, areas: Areas, no_forecast: str, command: str) -> None:
    fit = areas.fit
    page.section("Method and limits", "Method")
    page.text(
        f"The model is {fit.model.label}. All areas share a curve of death rates by age, and each "
        "departs from it smoothly. The data tell how large such departures are."
    )
    limits = [
        "An area that is truly unlike the rest, and has few deaths, is drawn too near them.",
        "The numbers of people are taken as exact, and neighbours as no more alike than others.",
        no_forecast or "The forecast was not backtested. It keeps the areas' lasting differences.",
        PathRates(areas.past).closure,
        *fit.data.attrs["notes"].splitlines(),
    ]
    page.points(("", text) for text in limits if text)
    page.heading("Sampling")
    page.text(repr(fit.diagnostics))
    parameters = fit.summary().reset_index()
    columns = {"parameter": ("Parameter", "text")} | {x: (x, "") for x in ("5%", "50%", "95%")}
    page.keep("parameters", parameters)
    page.table(parameters, columns, "Scales and effects are of the log death rate.", "parameters")
    page.heading("How to make this report again")
    page.text(command, "code")
    page.text(
        f"The seed is {fit.seed}. Beside this page, the folder tables has its numbers and the last "
        "year's life tables, and the folder fits has the fit, for bayesmort fitted or forecast. "
        "For the report that compares national models, name them with --models."
    )


def _quantiles(values: xr.DataArray) -> pd.Series:
    return pd.Series(values.quantile([0.05, 0.5, 0.95]).to_numpy(), ["5%", "50%", "95%"])


def _text(row: pd.Series, areas: Areas) -> str:
    low, middle, high = (cell(row[level], areas.form) for level in ("5%", "50%", "95%"))
    return f"{middle} ({low}–{high})"
