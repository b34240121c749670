"""The comparison of the models' fits to the past: LOO, WAIC, BIC and the point estimates."""

from __future__ import annotations

import pandas as pd

from bayesmort.reports import plan
from bayesmort.reports.charts import fits as charts
from bayesmort.reports.document import pictures
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.tables import Compound, cell, with_error
from bayesmort.reports.document.verdicts import verdict
from bayesmort.reports.document.wording import between
from bayesmort.reports.study import Result, Study

_SCORES = {
    "model": ("Model", "text"),
    "loo": ("LOO", ""),
    "diff": ("Less the best", ""),
    "p_loo": ("p LOO", ",.1f"),
    "n_high_pareto_k": ("High k", ",.0f"),
    "waic": ("WAIC", ""),
    "weight": ("Weight", ".2f"),
    "loglik": ("log L", "score"),
    "bic": ("BIC", "score"),
    "estimates": ("Point estimates", "text"),
}


def write(page: Page, study: Study) -> None:
    page.section("Which model fits the past", "Comparison")
    if not study.comparisons:
        return
    page.text(
        "Leave-one-out cross-validation (LOO) and WAIC estimate how well a model predicts a point "
        "that it has not seen; higher is better. BIC judges its classical point estimate; lower is "
        "better. They compare only fits to the same observations, so each kind has its own table. "
        "A close fit to the past need not forecast well: for that, see the backtest."
    )
    for group in plan.COMPARISONS:
        if group.key in study.comparisons:
            _group(page, study, group)
    page.text(
        "p LOO is the effective number of parameters. High k counts the points whose part of LOO "
        "is unreliable. The standard error of a difference allows for misfit that runs along "
        "years, ages or cohorts. Weight is a model's share in the best mixture, by stacking. log L "
        "and BIC are blank where they would be of other observations.",
        "aside",
    )


def _group(page: Page, study: Study, group: plan.Group) -> None:
    table, name = study.comparisons[group.key], f"comparison-{group.key}"
    page.keep(name, table.dropna(axis=1, how="all"))
    page.heading(group.title)
    page.text(verdict(study, group))
    if table["population"].nunique() > 1:
        for population, rows in table.groupby("population", sort=False):
            with page.when_selected(str(population)):
                _scores(page, study, group, rows, str(population))
        return
    _scores(page, study, group, table)
    if len(table) > 2:
        named = table.set_index("model")[["elpd_diff", "se_diff"]]
        named.attrs = dict(study.panel.attrs)
        height = 1.0 + 0.25 * len(table)
        picture = pictures.labelled(lambda ax: charts.comparison(named, ax=ax), named, height, 4.8)
        note = "A model whose bar reaches 0 cannot be told from the best."
        with page.box("wide"):
            page.chart(picture, f"Fit to {group.kind}", note)


def _estimates(result: Result) -> str:
    """The headline point estimates that belong to no one population."""
    if not (point := result.score and result.score.point):
        return ""
    shared = [k for k, v in point.parameters.items() if "population" not in v.dims]
    if not (names := tuple(name for name in point.model.headline if name in shared)):
        return ""
    return ", ".join(f"{k} {cell(value)}" for k, value in point.summary(names)["estimate"].items())


def _scores(
    page: Page, study: Study, group: plan.Group, table: pd.DataFrame, population: str = ""
) -> None:
    form = ",.0f" if table["elpd_loo"].abs().max() > 1000 else ",.1f"

    def cells(value: str, error: str) -> list[Compound]:
        pairs = zip(table[value], table[error], strict=True)
        return [
            with_error(x, se, form) if x or se else Compound("0", {"value": 0}) for x, se in pairs
        ]

    own = [r for r in study.of(group) if r.job.population == table["population"].iloc[0]]
    shown = table.assign(
        loo=cells("elpd_loo", "se_loo"),
        diff=cells("elpd_diff", "se_diff"),
        waic=cells("elpd_waic", "se_waic"),
        estimates=table["model"].map(
            {r.job.name: _estimates(r) or None for r in own or study.of(group)}
        ),
    )
    columns = {k: (title, form if f == "score" else f) for k, (title, f) in _SCORES.items()}
    whose = f"of {population}" if population else "in all"
    caption = f"{between(table['n_points'], ',d')} points {whose}. {group.about}"
    caption += " In brackets, the standard error."
    shown = shown.drop(
        columns=["elpd_loo", "se_loo", "elpd_diff", "se_diff", "elpd_waic", "se_waic"]
    )
    page.table(shown, columns, caption, f"comparison {group.key} {population}")
