"""The appendix: the sampler's diagnostics, predictive checks, parameters and priors."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from bayesmort.inference.diagnostics import LARGEST_RHAT, SMALLEST_ESS
from bayesmort.reports import plan
from bayesmort.reports.charts import fits as charts
from bayesmort.reports.charts.checks import STATISTICS
from bayesmort.reports.document import pictures
from bayesmort.reports.document.page import Page, cell
from bayesmort.reports.document.wording import counted, joined, said_once
from bayesmort.reports.study import Result, Study

_MOST_PARAMETERS = 13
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
    caption = "The worst over all parameters, and over populations that are fitted one by one."
    page.keep("diagnostics", table)
    page.table(shown.reset_index(), columns, caption, "diagnostics", table)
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
    shown = [r for group in plan.COMPARISONS for r in study.shown(group) if r.check]
    columns = {"fit": ("Fit", "text"), "coverage": ("Within 90%", ".0%")}
    columns |= {name: (title, "") for name, title in STATISTICS.items()}
    caption = (
        "The observed value, and in brackets the replicates' median. A star marks a value beyond "
        "every replicate."
    )
    page.table(
        pd.DataFrame(map(_check_summary, shown)), columns, caption, "predictive-checks", table
    )
    for result in [r for r in shown if r.job.name == study.leader][:1]:
        assert result.check
        with page.box("charts few"):
            for name in result.check.observed.dropna().index[:2]:
                _check_chart(page, result, name)


def _check_chart(page: Page, result: Result, name: str) -> None:
    check = result.check
    assert check
    numbers = check.replicated[[name]].assign(observed=check.observed[name])
    picture = pictures.labelled(lambda ax: charts.check(check, name, ax=ax), numbers)
    page.chart(picture, f"{result.job.who}: {STATISTICS[name].lower()}")


def _check_rows(result: Result) -> pd.DataFrame:
    assert result.check
    return result.check.table().reset_index().assign(coverage_90=result.check.coverage)


def _check_summary(result: Result) -> dict[str, object]:
    assert result.check
    row: dict[str, object] = {"fit": result.job.who, "coverage": result.check.coverage}
    for name, x in result.check.table().dropna().iterrows():
        form, star = "" if name == "size" else ".2f", "*" * (x["p_value"] in (0, 1))
        row[str(name)] = f"{star}{cell(x['observed'], form)} ({cell(x['50%'], form)})"
    return row


def _posteriors(page: Page, study: Study) -> None:
    page.heading("Parameters")
    page.text(
        "Each posterior stands beside the classical estimate from the model's paper, where it has "
        "one. They differ where the prior matters, or where a two-stage estimator takes noise in "
        "its first stage for signal."
    )
    page.keep("parameters", _gathered(study.results, lambda r: r.parameters.reset_index()))
    for result in (r for group in plan.COMPARISONS for r in study.shown(group)):
        entry = result.job.entry
        if not entry.forecast and entry != result.job.group.entries[0]:
            continue
        page.heading(result.job.name)
        if len(each := [r for r in study.results if r.job.name == result.job.name]) > 1:
            _by_population(page, each)
        else:
            _posterior(page, result)


def _posterior(page: Page, result: Result) -> None:
    table, caption, names = result.parameters, "", result.job.data["population"].values
    if len(table) > _MOST_PARAMETERS and len(names) > 1:
        others = [f"[{name}{end}" for name in names[1:] for end in ",]"]
        table = table.loc[[key for key in table.index if not any(x in key for x in others)]]
        caption = f"Of each population's own parameters, those of {names[0]} are shown. "
    if method := table.attrs.get("method"):
        caption += f"Point estimates: {method.rstrip('.')}."
    page.table(table.reset_index(), _POSTERIOR, caption, "parameters", result.parameters)
    if "estimate" in table and table["estimate"].notnull().any() and result.job.entry.forecast:
        height = 1.2 + 0.24 * len(table)
        picture = pictures.labelled(lambda ax: charts.parameters(table, ax=ax), table, height, 4.8)
        with page.box("wide"):
            page.chart(picture, "Each posterior against its point estimate", model=result.job.name)


def _by_population(page: Page, results: list[Result]) -> None:
    rows = []
    for result in results:
        table = result.parameters.reindex(columns=["mean", "sd", "estimate", "se"])
        for name, kind, value, error in (
            (result.job.population, "Posterior", "mean", "sd"),
            ("", "Estimate", "estimate", "se"),
        ):
            cells = {k: f"{cell(x[value])}\n({cell(x[error], '.2g')})" for k, x in table.iterrows()}
            rows.append({"population": name, "kind": kind} | cells)
    columns = {"population": ("Population", "text"), "kind": ("", "text")}
    columns |= {name: (name, "") for name in results[0].parameters.index}
    method = results[0].parameters.attrs.get("method", "none")
    caption = f"In brackets, the SD or standard error. Point estimates: {method}."
    numbers = _gathered(results, lambda r: r.parameters.reset_index())
    page.table(pd.DataFrame(rows), columns, caption, "parameters", numbers)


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
        table,
    )


def _gathered(results: list[Result], rows: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
    """Each result's rows, one below another, after its model and population."""
    tables = {(r.job.name, r.job.population or ""): rows(r) for r in results}
    table = pd.concat(tables, names=["model", "population", "row"])
    return table.reset_index(["model", "population"]).reset_index(drop=True)
