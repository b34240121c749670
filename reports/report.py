"""The main job: from data to a report."""

from __future__ import annotations

import gc
import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort.data.errors import (
    DataWarning,
    InputError,
    SamplingWarning,
    UnsupportedDataError,
    warn_caller,
)
from bayesmort.data.output import PathLike
from bayesmort.data.readers.reader import to_panel
from bayesmort.inference.sampling import check_settings
from bayesmort.models.base.model import Model
from bayesmort.reports import areas, folder, plan, trials
from bayesmort.reports.document import sections
from bayesmort.reports.document.wording import joined, said_once
from bayesmort.reports.jobs import Omissions, asked_for, chosen, configure, jobs_of
from bayesmort.reports.study import Study

log = logging.getLogger("bayesmort")


def report(
    data: xr.Dataset | pd.DataFrame,
    out: PathLike,
    *,
    models: Iterable[Model | str] | Mapping[str, Model | str] | Model | str | None = None,
    settings: Mapping[str, Any] | None = None,
    backtest: bool = True,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    scheduler: Any = None,
    command: str | None = None,
) -> Path:
    """Fit, compare, backtest and forecast. Returns the path of ``out/report.html``.

    Its tables go to ``out/tables`` and its fits to ``out/fits``, where another run with the same
    data and settings finds them. A model that fails is left out with the reason. Regional data get
    one fit of ``SmallArea`` and a page of their own.

    Args:
        models: Names or specifications, in place of the usual choice; or a mapping from your own
            titles to them.
        settings: Fields such as ``{"shocks": "2020-2022"}``, for every model that has them.
        seed: 1 by default, so that a report repeats and resumes.
        scheduler: A Dask client or a scheduler's address. By default the fits share the cores
            of this machine.
        command: What the page gives as the way to repeat it; by default this call.
    """
    given = {"seed": seed, "draws": draws, "tune": tune, "chains": chains}
    check_settings(**given)
    sampler = {"seed": plan.SEED} | {k: v for k, v in given.items() if v is not None}
    panel, out, settings, asked = to_panel(data), Path(out), dict(settings or {}), asked_for(models)
    command = command or _call(asked, settings, sampler, backtest)
    if small_area := areas.model_for(panel, asked):
        return areas.report_on_areas(small_area, panel, out, settings, sampler, command)
    groups = chosen(plan.COMPARISONS, asked)
    configure((entry.specification for group in groups for entry in group.entries), settings)
    folder.check(out)

    study = Study(panel, Omissions())
    jobs = [job for group in groups for job in jobs_of(group, panel, settings, study.omissions)]
    if not jobs:
        raise UnsupportedDataError(f"No model can use these data. {_reasons(study)}")
    fitted, options = {job.entry.model for job in jobs}, sampler | {"folder": out / "backtest"}
    backtests = [
        trial
        for group in (chosen(plan.BACKTESTS, asked) if backtest else ())
        for trial in trials.planned(group, panel, settings, fitted, study.omissions, options)
    ]
    folder.announce(out, (job.file for job in jobs))
    gc.freeze()  # so that the collection after each large fit does not visit every library
    try:
        study.run(jobs, backtests, out, sampler, scheduler)
    finally:
        gc.unfreeze()
    if not study.results:
        raise InputError(f"No model could be fitted. {_reasons(study)}")

    log.info("Writing the report")
    html, tables = sections.write(study, command)
    folder.publish(out, html, tables, (result.job.file for result in study.results))
    _warn(study)
    return out / folder.PAGE


def _call(
    asked: list[plan.Entry] | None,
    settings: Mapping[str, Any],
    sampler: Mapping[str, int],
    backtest: bool,
) -> str:
    given = {"models": [e.own or e.model for e in asked or ()], "settings": settings, **sampler}
    arguments = [f"{name}={value!r}" for name, value in given.items() if value or value == 0]
    if not backtest:
        arguments.append("backtest=False")
    return f'bayesmort.report(data, "out", {", ".join(arguments)})'


def _reasons(study: Study) -> str:
    return " ".join(f"{joined(whats, 3)}: {why}" for why, whats in study.omissions.reasons.items())


def _warn(study: Study) -> None:
    problems = ((r.job, text) for r in study.results for text in r.diagnostics.problems)
    cautions = ((r.job, text) for r in study.results for text in r.cautions)
    for remarks, category in ((problems, SamplingWarning), (cautions, DataWarning)):
        for who, text in said_once(remarks):
            warn_caller(f"{who} {text}", category)
    for trial in study.trials:
        trial.result.warn()
