"""The report's task: make one fit, and keep of it only what the page needs."""

from __future__ import annotations

import functools
import gc
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmort.data.errors import UnsupportedDataError
from bayesmort.inference.comparison.scores import Score, score, scored_and_thinned
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.estimators.estimation import estimate
from bayesmort.inference.fit import Fit
from bayesmort.inference.sampling import resume_or_sample
from bayesmort.reports import plan
from bayesmort.reports.charts.checks import Check, check_numbers
from bayesmort.reports.charts.fits import parameter_numbers
from bayesmort.reports.jobs import Job, Omissions, collected, is_ours
from bayesmort.reports.outlook import Brief, Outlook, outlook_of


@dataclass(eq=False)
class Result:
    """What is kept of one fit. A part that could not be made is None, and in ``omissions``."""

    job: Job
    diagnostics: Diagnostics
    cautions: list[str]
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    parameters: pd.DataFrame
    score: Score | None = None
    check: Check | None = None
    outlook: Outlook | None = None
    omissions: Omissions = field(default_factory=Omissions)


def result_of(job: Job, sampler: Mapping[str, Any], brief: Brief, path: Path) -> Result:
    """Sample, unless the fit is at ``path``, and sum it up."""
    with collected() as said:
        keep = functools.partial(scored_and_thinned, draws=job.group.scored_draws)
        fit = resume_or_sample(path, job.model, job.data, keep=keep, progress=False, **sampler)
        result = _summed_up(job, fit, brief)
    known = {*fit.diagnostics.problems, *fit.data.attrs["notes"].splitlines()}
    texts = (str(w.message).removeprefix(f"{job.model.label}: ") for w in said if is_ours(w))
    result.cautions = [text for text in dict.fromkeys([*fit.cautions, *texts]) if text not in known]
    del fit
    if job.population is None:
        gc.collect()  # a DataTree is a cycle, which would keep the draws alive
    return result


def _summed_up(job: Job, fit: Fit, brief: Brief) -> Result:
    result = Result(job, fit.diagnostics, [], fit.settings, fit.versions, pd.DataFrame())
    attempt = result.omissions.attempt
    with attempt(f"LOO of {job.who}"):
        result.score = score(fit, job.group.scored_draws)
    # A model without an estimator has no gap to explain.
    with attempt(f"the point estimate of {job.who}"), suppress(UnsupportedDataError):
        is_known = result.score and job.model.for_bic() == job.model
        point = result.score.point if result.score and is_known else None
        result.parameters = parameter_numbers(fit, point or estimate(job.model, fit.data))
    if result.parameters.empty:
        result.parameters = fit.summary()
    with attempt(f"the predictive check of {job.who}"):
        result.check = replace(check_numbers(fit, plan.REPLICATES), model=job.who)
    if job.entry.forecast:
        with attempt(f"the forecast of {job.who}"):
            result.outlook = outlook_of(fit, brief, result.omissions)
    return result
