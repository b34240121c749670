"""The appendix: the sampler's diagnostics, predictive checks, parameters and priors."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from bayesmort.data.panel import countries
from bayesmort.inference.diagnostics import LARGEST_RHAT, SMALLEST_ESS
from bayesmort.reports import plan
from bayesmort.reports.charts import fits as charts
from bayesmort.reports.charts.checks import STATISTICS
from bayesmort.reports.document import pictures, small_charts
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.tables import Compound, cell, with_error
from bayesmort.reports.document.wording import counted, joined, said_once
from bayesmort.reports.study import Result, Study

_POSTERIOR = {
    "parameter": ("Parameter", "text"),
    "mean": ("Posterior mean", ""),
    "sd": ("SD", ""),
    "5%": ("5%", ""),
    "95%": ("95%", ""),
    "estimate": ("Point estimate", ""),
    "se": ("SE", ""),
}


def write(page: Page, study: Study) -> None:
    page.section("Appendix: diagnostics and parameters", "Appendix", is_folded=True)
    _diagnostics(page, study)
    _checks(page, study)
    _posteriors(page, study)
    _priors(page, study)


def _diagnostics(page: Page, study: Study) -> None:
    page.heading("The sampler")
    page.text(
        f"A fit is sound if R-hat is at most {LARGEST_RHAT} and the effective sample size (ESS) is "
        f"at least {SMALLEST_ESS} for every parameter, and no draw diverged."
    )
    table = _gathered(study.results, _diagnostics_row)
    worst = {"max_rhat": "max", "min_ess_bulk": "min", "min_ess_tail": "min", "divergences": "sum"}
    by_model = table.groupby("model", sort=False)
    shown = by_model.agg(worst | {"chains": "first", "draws": "max"})
    shown["sound"] = by_model["sound"].agg(_soundness)
    columns = {
        "model": ("Model", "text"),
        "chains": ("Chains", "d"),
        "draws": ("Draws", ",d"),
        "max_rhat": ("R-hat", ".3f"),
        "min_ess_bulk": ("Bulk ESS", ",.0f"),
        "min_ess_tail": ("Tail ESS", ",.0f"),
        "divergences": ("Diverged", ",d"),
        "sound": ("Sound", ""),
    }
    caption = (
        "The worst over all parameters, and over populations that are fitted one by one. "
        "tables/diagnostics.csv has each fit."
    )
    page.keep("diagnostics", table)
    page.table(shown.reset_index(), columns, caption, "diagnostics")
    if thin := [r for r in study.results if r.diagnostics.draws < r.settings["draws"]]:
        kept = (f"{r.job.who} ({r.diagnostics.draws:,} a chain)" for r in thin)
        page.text(
            f"Large fits keep only some of their draws: {joined(list(kept))}. R-hat is of all the "
            "draws. The ESS, and all else in this report, is of those kept."
        )
    if problems := said_once((r.job, t) for r in study.results for t in r.diagnostics.problems):
        page.points(problems)
        page.text(
            "On the command line, --draws, --tune and --chains serve the whole report, and "
            "bayesmort sample takes --target-accept."
        )


def _soundness(is_sound: pd.Series) -> str:
    if is_sound.all():
        return "yes"
    return "no" if len(is_sound) == 1 else f"no, in {counted((~is_sound).sum(), 'fit')}"


def _diagnostics_row(result: Result) -> pd.DataFrame:
    row = result.diagnostics.to_dict() | {"sound": not result.diagnostics.problems}
    words = {"problems": result.diagnostics.problems, "cautions": result.cautions}
    texts = {name: " ".join(lines) for name, lines in words.items()} | {"file": result.job.file}
    table = pd.DataFrame([{**row, **result.settings, **texts}])
    return table.astype(dict.fromkeys(("max_rhat", "min_ess_bulk", "min_ess_tail"), float))


def _checks(page: Page, study: Study) -> None:
    if not (results := [result for result in study.results if result.check]):
        return
    page.heading("Predictive checks")
    page.text(
        f"Each fit drew {plan.REPLICATES} replicates of its own observations. About 90% of the "
        "observations should lie within the 90% interval of their replicates, and the data's "
        "yearly changes should look like the replicates'. For deaths, the changes are those of "
        "log rates. On a large panel even a slight misfit stands out, so judge its size too."
    )
    table = _gathered(results, _check_rows)
    page.keep("predictive-checks", table)
    columns = {"fit": ("Fit", "text"), "coverage": ("Within 90%", ".0%")}
    columns |= {name: (title, "") for name, title in STATISTICS.items()}
    caption = (
        "The observed value, and in brackets the replicates' median. A star marks a value beyond "
        "every replicate."
    )
    for population in dict.fromkeys(result.job.population for result in results):
        own = [result for result in results if result.job.population == population]
        with _view(page, population):
            rows, whose = pd.DataFrame(map(_check_summary, own)), population or "all populations"
            page.table(
                rows, columns, f"For {whose}. {caption}", f"predictive checks {population or ''}"
            )
            for result in own:
                if result.job.name == study.leader and population in (None, *study.compared):
                    _check_charts(page, result)


def _view(page: Page, population: str | None) -> contextlib.AbstractContextManager[None]:
    """That of one population; or for None, every view."""
    if population is None:
        return contextlib.nullcontext()
    return page.when_selected(population, is_always_printed=False)


def _check_charts(page: Page, result: Result) -> None:
    check, population = result.check, result.job.population
    assert check
    with page.box("charts few"):
        for name in check.observed.dropna().index[:2]:
            numbers = check.replicated[[name]].assign(observed=check.observed[name])
            picture = pictures.labelled(partial(charts.check, check, name), numbers)
            title = f"{result.job.name} for {population or 'all populations'}"
            page.chart(picture, f"{title}: {STATISTICS[name].lower()}", population=population)


def _check_rows(result: Result) -> pd.DataFrame:
    assert result.check
    return result.check.table().reset_index().assign(coverage_90=result.check.coverage)


def _check_summary(result: Result) -> dict[str, object]:
    assert result.check
    row: dict[str, object] = {"fit": result.job.who, "coverage": result.check.coverage}
    row["population"] = result.job.population
    for name, x in result.check.table().dropna().iterrows():
        form, star = "" if name == "size" else ".2f", "*" * (x["p_value"] in (0, 1))
        text = f"{star}{cell(x['observed'], form)}\n({cell(x['50%'], form)})"
        numbers = {"observed": x["observed"], "replicates' median": x["50%"], "p": x["p_value"]}
        row[str(name)] = Compound(text, numbers)
    return row


def _posteriors(page: Page, study: Study) -> None:
    page.heading("Parameters")
    page.text(
        "Each posterior stands beside the classical estimate from the model's paper, where it has "
        "one. They differ where the prior matters, or where a two-stage estimator takes noise in "
        "its first stage for signal."
    )
    page.keep("parameters", _gathered(study.results, lambda r: r.parameters.reset_index()))
    by_model: dict[str, list[Result]] = {}
    for result in study.results:
        if result.job.entry.forecast or result.job.entry == result.job.group.entries[0]:
            by_model.setdefault(result.job.name, []).append(result)
    for name, results in by_model.items():
        page.heading(name)
        if len(results) > 1:
            _by_population(page, results)
            continue
        for population, table in _in_views(results[0]).items():
            with _view(page, population):
                _posterior(page, results[0], table, population)


def _in_views(result: Result) -> dict[str | None, pd.DataFrame]:
    """For each population, the parameters that bear on it; or under None, all at once."""
    table, names = result.parameters, result.job.populations
    is_own = {}
    for name, country in zip(names, countries(result.job.data), strict=True):
        labels = [f"[{owner}{end}" for owner in (name, country) for end in "],"]
        is_own[name] = np.array([any(label in key for label in labels) for key in table.index])
    is_shared = ~np.any(list(is_own.values()), axis=0)
    if len(names) == 1 or is_shared.all():
        return {None: table}
    return {name: table[is_shared | is_own[name]] for name in names}


def _posterior(page: Page, result: Result, table: pd.DataFrame, population: str | None) -> None:
    caption, name = "", result.job.name
    if population:
        caption = f"The parameters of {population}, and any that it shares. "
    elif len(result.job.populations) > 1:
        caption = "One fit to all populations. "
    if method := table.attrs.get("method"):
        caption += f"Point estimates: {method.rstrip('.')}."
    rows = table.reset_index().assign(model=name, population=population)
    page.table(rows, _POSTERIOR, caption, f"parameters {name} {population or ''}")
    if "estimate" in table and table["estimate"].notnull().any() and result.job.entry.forecast:
        title = f"Posteriors against point estimates{f', for {population}' if population else ''}"
        note = "90% intervals: the posterior's is the thick blue bar, and the estimate's is red."
        with page.box("wide"):
            picture = small_charts.parameters(table, page.credit)
            page.chart(picture, title, note, model=name, population=population)


def _by_population(page: Page, results: list[Result]) -> None:
    rows = []
    for result in results:
        table = result.parameters.reindex(columns=["mean", "sd", "estimate", "se"])
        for kind, value, error in (("Posterior", "mean", "sd"), ("Estimate", "estimate", "se")):
            cells = {key: with_error(x[value], x[error]) for key, x in table.iterrows()}
            rows.append({"population": result.job.population, "kind": kind} | cells)
    columns = {"population": ("Population", "text"), "kind": ("Kind", "text")}
    columns |= {name: (name, "") for name in results[0].parameters.index}
    method = results[0].parameters.attrs.get("method", "none")
    caption = f"In brackets, the SD or standard error. Point estimates: {method}."
    page.table(pd.DataFrame(rows), columns, caption, f"parameters {results[0].job.name}")


def _priors(page: Page, study: Study) -> None:
    page.heading("Priors")
    models = {result.job.name: result.job.model for result in study.results}
    rows = [
        {"model": name, "specification": repr(model), "parameter": key, "prior": repr(prior)}
        for name, model in models.items()
        for key, prior in model.priors.items()
    ]
    table = pd.DataFrame(rows)
    listed = {
        model.title: "; ".join(" ".join(line.split()) for line in str(model.priors).splitlines())
        for model in models.values()
    }
    page.keep("priors", table)
    page.table(
        pd.DataFrame(listed.items(), columns=["model", "priors"]),
        {"model": ("Model", "text"), "priors": ("Priors", "text")},
        'A prior whose parameter a variant lacks is not used. --set priors.NAME="…" replaces one.',
        "priors",
    )


def _gathered(results: list[Result], rows: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
    """Each result's rows, one below another, after its model and population."""
    tables = {(r.job.name, r.job.population or ""): rows(r) for r in results}
    table = pd.concat(tables, names=["model", "population", "row"])
    return table.reset_index(["model", "population"]).reset_index(drop=True)
