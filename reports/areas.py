"""The report on regional data: one fit of SmallArea, in place of a contest of national models."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from bayesmort.data.errors import InputError, warn_caller
from bayesmort.data.panel import countries, usable
from bayesmort.data.pooling import thin_populations
from bayesmort.inference.sampling import resume_or_sample
from bayesmort.models.base.checks import YEARS_NEEDED
from bayesmort.models.small_area import SmallArea
from bayesmort.reports import folder, plan
from bayesmort.reports.document import areas_page
from bayesmort.reports.jobs import collected, configure, is_ours

log = logging.getLogger("bayesmort")

FEWEST_AREAS = 4
MOST_COUNTRIES = 50
_FIT = "fits/small-area.nc"


def model_for(panel: xr.Dataset, asked: list[plan.Entry] | None) -> SmallArea | None:
    """SmallArea, if it alone is asked for, or if none is and the data are regional."""
    if asked is None:
        return SmallArea() if is_regional(panel) else None
    model = asked[0].specification
    return model if len(asked) == 1 and isinstance(model, SmallArea) else None


def is_regional(panel: xr.Dataset) -> bool:
    """Whether its areas are very many, mostly small, or seen in too few years for other models."""
    with contextlib.suppress(InputError):  # it has life expectancies alone
        panel = panel.isel(population=usable(panel).any(["year", "age"]))
        if (count := len(set(countries(panel)))) < FEWEST_AREAS:
            return False
        if count > MOST_COUNTRIES or usable(panel).any(["population", "age"]).sum() < YEARS_NEEDED:
            return True
        counts = (panel[name].where(usable(panel), 0).to_numpy() for name in ("deaths", "exposure"))
        deaths, exposure = counts
        return bool(thin_populations(deaths, exposure, panel["age"].to_numpy()).mean() > 0.5)
    return False


def report_on_areas(
    model: SmallArea,
    panel: xr.Dataset,
    out: Path,
    settings: Mapping[str, Any],
    sampler: Mapping[str, Any],
    command: str,
) -> Path:
    """Sample, unless the fit is in ``out``, and write the page."""
    (chosen,) = configure([model], settings)
    folder.check(out)
    log.info("Reporting on these areas with small-area; --models chooses others")
    data = chosen.prepare(panel)
    folder.announce(out, [_FIT])
    with collected() as said:
        fit = resume_or_sample(out / _FIT, chosen, data, **sampler)
        log.info("Writing the report")
        html, tables = areas_page.write(fit, command)
    folder.publish(out, html, tables, [_FIT])
    for text, kind in dict.fromkeys((str(w.message), w.category) for w in said if is_ours(w)):
        warn_caller(text, kind)
    return out / folder.PAGE
