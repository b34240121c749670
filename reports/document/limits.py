"""The section on what not to trust, in plain sentences that are computed from the results."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesmort.models.base.pandemic import COVID
from bayesmort.reports import plan
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.wording import (
    between,
    counted,
    in_sentence,
    joined,
    said_once,
    sentence,
    whom,
)
from bayesmort.reports.jobs import Job
from bayesmort.reports.study import Study
from bayesmort.reports.trials import Trial

type Point = tuple[str, str]

_CALIBRATED = (0.8, 0.97)


def write(page: Page, study: Study) -> None:
    page.section("Limits")
    page.points([*_sampling(study), *_backtests(study), *_rough_loo(study)])
    for population in study.prospects:
        with page.when_selected(population):
            page.points(disagreement(study, population))
    if cautions := said_once((r.job, text) for r in study.results for text in r.cautions):
        page.heading("Cautions about single models")
        page.points(cautions)
    if notes := list(_notes(study)):
        page.heading("Notes on the data")
        page.points(notes)
    if reasons := study.omissions.reasons:
        page.heading("Left out of the report")
        page.points((f"{sentence(joined(whats, 12))}:", why) for why, whats in reasons.items())


def _sampling(study: Study) -> Iterator[Point]:
    if unsound := [r.job for r in study.results if r.diagnostics.problems]:
        yield (
            "Sampling.",
            (
                f"The sampler's checks failed for {len(unsound)} of "
                f"{counted(len(study.results), 'fit')}: {whom(unsound)}. "
                "See the appendix before you use their numbers."
            ),
        )
    else:
        yield "Sampling.", "Each of the main fits passed the sampler's checks."


def _backtests(study: Study) -> Iterator[Point]:
    if not study.trials:
        yield "No backtest.", "Fitting the past well does not show that a model's fans will hold."
    for trial in study.trials:
        for name in trial.scores.index:
            yield from of_backtest(trial, name)


def of_backtest(trial: Trial, name: str) -> Iterator[Point]:
    """What went wrong for one model, and which way its figures may be off."""
    scores, result = trial.scores.loc[name], trial.result
    during = f"In the backtest{_held_out_pandemic(trial)}"
    covered = f"{during}, the 90% intervals of {name} covered {scores['coverage_90']:.0%}"
    if scores["coverage_90"] < _CALIBRATED[0]:
        yield "Too narrow.", f"{covered}, so they may understate the risk."
    if scores["coverage_90"] > _CALIBRATED[1]:
        yield "Too wide.", f"{covered}, so they may overstate the risk."
    if abs(scores["bias"]) > 2 * scores["bias_se"]:
        side, other = ("high", "low") if scores["bias"] > 0 else ("low", "high")
        if trial.group.of_rates:
            error = (
                f"death rates {abs(np.expm1(scores['bias'])):.0%} too {side}. If that recurs, its "
                f"life expectancies and annuities are too {other}"
            )
        else:
            error = f"the record {abs(scores['bias']):.1f} years too {side}"
        yield "Bias.", f"{during}, {name} forecast {error}."
    problems = result.diagnostics.loc[result.diagnostics["model"] == name, "problems"]
    if problems.str.len().any() or (result.failures["model"] == name).any():
        yield "The backtest.", f"A fit of {name} in it failed or was poorly sampled."


def _held_out_pandemic(trial: Trial) -> str:
    settings = trial.result.settings
    spans = zip(settings["origins"], settings["horizons"], strict=True)
    held_out = {origin + 1 + n for origin, years in spans for n in range(years)}
    if trial.result.attrs["simulated"] or held_out.isdisjoint(COVID):
        return ""
    return ", which ran into the pandemic"


def disagreement(study: Study, population: str, only_if_beyond: bool = False) -> Iterator[Point]:
    """How far the models differ; if asked, only where one lies outside the leader's interval."""
    ends = {n: r for n, o in study.outlooks() for r in o.ends if r["population"] == population}
    if not (own := ends.pop(study.leader or "", None)):
        return
    others = [row["50%"] for row in ends.values() if row["age"] == own["age"]]
    if not others or (only_if_beyond and own["5%"] <= min(others) <= max(others) <= own["95%"]):
        return
    if max(others) < own["50%"]:
        verdict = "it may be too high"
    elif min(others) > own["50%"]:
        verdict = "it may be too low"
    else:
        verdict = "it may be off either way"
    yield (
        "The choice of model.",
        f"No interval allows for it. Life expectancy at {own['age']} in {population} in "
        f"{own['year']} is {own['50%']:.1f} years here, and {between(others, '.1f')} by "
        f"{counted(len(others), 'other model')}, so {verdict}.",
    )


def _notes(study: Study) -> Iterator[Point]:
    """The reader's notes; then those on what some fits were given, each with whose it is."""
    of_all = study.panel.attrs["notes"].splitlines()
    yield from (("", note) for note in of_all)
    owners: dict[str, list[Job]] = {}
    for result in study.results:
        for note in result.job.data.attrs["notes"].splitlines():
            if note not in of_all:
                owners.setdefault(note, []).append(result.job)
    for note, jobs in owners.items():
        names = []
        for group in plan.COMPARISONS:
            own = [job for job in jobs if job.group.key == group.key]
            if own and len(own) == len(study.of(group)):
                names.append(in_sentence(group.title))
            elif own:
                names.append(whom(own))
        yield f"For {joined(names)}:", note


def _rough_loo(study: Study) -> Iterator[Point]:
    shares = {
        group.kind: (table["n_high_pareto_k"] / table["n_points"]).max()
        for group in plan.COMPARISONS
        if (table := study.comparisons.get(group.key)) is not None
    }
    if rough := [f"{100 * share:.2g}% for {kind}" for kind, share in shares.items() if share]:
        yield (
            "Small leads in LOO.",
            (
                "It is unreliable for points with a high Pareto k, whose share in a fit reaches "
                f"{joined(rough)}."
            ),
        )
