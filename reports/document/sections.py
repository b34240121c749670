"""The page as a whole, in the order in which a reader needs it."""

from __future__ import annotations

import datetime

import matplotlib.style
import pandas as pd

from bayesmort.reports.charts import style
from bayesmort.reports.document import (
    appendix,
    backtest_section,
    comparison_section,
    forecast_section,
    limits,
    provenance,
    residual_section,
    summary,
    uncertainty_section,
)
from bayesmort.reports.document.page import Page
from bayesmort.reports.study import Study


def write(study: Study, command: str) -> tuple[str, dict[str, pd.DataFrame]]:
    """The HTML, and the tables that go beside it."""
    attrs, version = study.panel.attrs, study.results[0].versions["bayesmort"]
    page = Page(style.credit(attrs), list(study.prospects))
    with matplotlib.style.context(["default", {"font.size": 9.5}]):
        summary.write(page, study)
        forecast_section.write(page, study)
        comparison_section.write(page, study)
        backtest_section.write(page, study.trials)
        uncertainty_section.write(page, study)
        residual_section.write(page, study)
        limits.write(page, study)
        appendix.write(page, study)
        provenance.write(page, study, command)
    made = f"Made by bayesmort {version} on {datetime.date.today():%Y-%m-%d}."
    html = page.html(
        title="Mortality report on simulated data" if attrs["simulated"] else "Mortality report",
        scope=provenance.scope(study),
        simulated=attrs["simulated"],
        footer=f"{made} {provenance.source(study.panel)}",
    )
    return html, page.files
