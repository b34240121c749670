"""The residuals: the leading model's by age, year and cohort, and a map for each other model."""

from __future__ import annotations

import pandas as pd

from bayesmort.reports.charts import misfit
from bayesmort.reports.document import small_charts
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.uncertainty_section import not_compared
from bayesmort.reports.study import Result, Study


def write(page: Page, study: Study) -> None:
    page.section("What the models miss", "Residuals")
    if leading := [result for result in study.leading if result.check]:
        page.text(
            f"A residual is what was observed less what {study.leader} expects, in standard "
            "deviations. In the map, red is more deaths than expected, or a slower improvement, "
            "and blue is fewer; full colour is 5 and grey is masked. A good fit leaves pale noise, "
            "and diagonal streaks are cohort effects. The other charts have the median and the "
            "middle 80%, which should follow the dashed lines."
        )
        _of_leader(page, leading)
    shown = [r for r in study.results if r.check and r.job.entry.forecast]
    if others := [r for r in shown if r.job.group.of_rates and r not in leading]:
        _of_others(page, study, others)
    if records := [r for r in shown if not r.job.group.of_rates]:
        page.heading("The record")
        page.text(
            "The record less its fitted line. Long runs on one side show that one line does not "
            "fit, and the forecast, which returns to that line, is then in doubt."
        )
        with page.box("charts few"):
            for result in records:
                _chart(page, result, f"Residuals of {result.job.name}")


def _of_leader(page: Page, leading: list[Result]) -> None:
    tables = {}
    for result in leading:
        for population in result.job.populations:
            with page.when_selected(population):
                page.heading(population)
                with page.box("charts four"):
                    _chart(page, result, "Residuals by year and age", population)
                    for by, axis in misfit.AXES.items():
                        title = f"Residuals by {axis.lower()}"
                        tables[population, by] = _chart(page, result, title, population, by)
    page.keep("residuals", pd.concat(tables, names=["population", "by", "at"]))


def _of_others(page: Page, study: Study, others: list[Result]) -> None:
    for population in dict.fromkeys(name for result in others for name in result.job.populations):
        with page.when_selected(population, is_always_printed=False):
            page.heading(f"The other models, for {population}")
            page.text(not_compared(study, population), "aside")
            with page.box("charts"):
                for result in others if population in study.compared else ():
                    if population in result.job.populations:
                        _chart(page, result, f"Residuals of {result.job.name}", population)


def _chart(
    page: Page, result: Result, title: str, population: str | None = None, by: str | None = None
) -> pd.DataFrame:
    assert result.check
    numbers = misfit.residual_numbers(result.check, population, by)
    picture = small_charts.residuals(numbers, page.credit)
    page.chart(picture, title, population=population, model=result.job.name)
    return numbers
