"""Charts. Each draws on ``ax``, or on a new figure, and returns the axes.

The functions that end in ``_numbers`` give what a chart shows, and the chart takes their result
in place of a fit.
"""

from bayesmort.reports.charts.books import experience
from bayesmort.reports.charts.checks import check_numbers
from bayesmort.reports.charts.cohorts import cohort_numbers, cohorts
from bayesmort.reports.charts.fans import fan, fan_numbers
from bayesmort.reports.charts.fits import (
    backtest,
    check,
    comparison,
    parameter_numbers,
    parameters,
    pit,
)
from bayesmort.reports.charts.misfit import residual_numbers, residuals
from bayesmort.reports.charts.priors import prior_fan
from bayesmort.reports.charts.ranks import ranking, ranking_numbers

__all__ = [
    "backtest",
    "check",
    "check_numbers",
    "cohort_numbers",
    "cohorts",
    "comparison",
    "experience",
    "fan",
    "fan_numbers",
    "parameter_numbers",
    "parameters",
    "pit",
    "prior_fan",
    "ranking",
    "ranking_numbers",
    "residual_numbers",
    "residuals",
]
