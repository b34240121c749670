"""Charts of posteriors, comparisons, predictive checks and backtests."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesmort.data.arguments import A_FIT, require_kind
from bayesmort.data.errors import InputError
from bayesmort.data.labels import listing, quoted
from bayesmort.inference.backtesting.result import Backtest
from bayesmort.inference.estimators.estimation import estimate
from bayesmort.inference.estimators.result import Estimate
from bayesmort.inference.fit import Fit
from bayesmort.reports.charts import style
from bayesmort.reports.charts.checks import STATISTICS, Check, check_numbers

Z90 = 1.645
_SCORES = {"crps": "CRPS", "log_score": "Log score", "rmse": "RMSE", "bias": "Bias"}


def parameter_numbers(
    fit: Fit, point: Estimate | None = None, names: tuple[str, ...] | None = None
) -> pd.DataFrame:
    """``fit.summary()`` beside the ``estimate`` and its ``se``: the model's own, unless given."""
    require_kind(fit, Fit, A_FIT)
    require_kind(point, Estimate | None, "a point estimate, as estimate gives")
    point, table = point or estimate(fit.model, fit.data), fit.summary(names)
    present = tuple(name for name in names or fit.model.headline if name in point.parameters)
    table = table.join(point.summary(present)) if present else table
    table = table.reindex(columns=["mean", "sd", "5%", "50%", "95%", "estimate", "se"])
    table.attrs = dict(fit.data.attrs) | {"model": fit.model.label, "method": point.method}
    return table


def parameters(
    fit: Fit | pd.DataFrame,
    point: Estimate | None = None,
    names: tuple[str, ...] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each posterior against its point estimate. ``parameter_numbers`` gives the numbers.

    Parameters have units of their own, so each row is in its posterior's standard deviations.
    """
    is_table = isinstance(fit, pd.DataFrame) and "sd" in fit
    table: Any = fit if is_table else parameter_numbers(fit, point, names)
    table = table[table["sd"] > 0]
    x = "Posterior standard deviations from the posterior mean"
    title = style.shortened(table.attrs.get("model", ""), 50)
    ax = style.axes(ax, x, "", title, style.credit(table.attrs))
    z, y = table.sub(table["mean"], axis=0).div(table["sd"], axis=0), np.arange(len(table))
    ax.axvline(0, color=style.FAINT)
    entries: dict[str, Any] = {
        "Posterior, 90%": ax.hlines(y - 0.14, z["5%"], z["95%"], style.BLUE, linewidth=3.5)
    }
    if table["estimate"].notnull().any():
        entries["Point estimate, 90%"] = ax.errorbar(
            z["estimate"], y + 0.14, xerr=Z90 * table["se"] / table["sd"], **_dots(style.RED)
        )
    style.name_rows(ax, table.index.tolist())
    ax.set_ylim(top=-0.6 - max(0.8, len(table) / 12))
    style.legend(ax, entries, loc="upper center", ncols=2, borderaxespad=0)
    return ax


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """From ``compare``: how far each model's LOO is behind the best, ± 2 standard errors."""
    if not isinstance(table, pd.DataFrame) or "elpd_diff" not in table:
        raise InputError("This chart takes the table that compare() returns.")
    title = f"Fit to {table.attrs['kind']}" if "kind" in table.attrs else ""
    x = "LOO less the best model's, ± 2 standard errors"
    ax = style.axes(ax, x, "", title, style.credit(table.attrs))
    ax.set_xlabel(x, loc="right")  # long names leave the axes narrower than their label
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.errorbar(table["elpd_diff"], range(len(table)), xerr=2 * table["se_diff"], **_dots())
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "−"))
    style.name_rows(ax, table.index.tolist())
    return ax


def check(fit: Fit | Check, statistic: str = "size", *, ax: Axes | None = None) -> Axes:
    """A statistic of the data against its replicates. ``check_numbers`` gives them.

    ``statistic`` is the ``"size"``, ``"persistence"`` or ``"skewness"`` of yearly changes, or
    their correlation between ``"neighbours"`` in age.
    """
    numbers = fit if isinstance(fit, Check) else check_numbers(fit)
    known = numbers.observed.dropna().index
    if statistic not in known:
        raise InputError(f"This fit has no check {quoted(statistic)}; it has {listing(known)}.")
    title, source = style.shortened(numbers.model, 60), style.credit(numbers.attrs)
    ax = style.axes(ax, STATISTICS[statistic], "Replicates", title, source)
    bars = ax.hist(numbers.replicated[statistic].dropna(), bins=15, color="#74AFD4")[2]
    line = ax.axvline(numbers.observed[statistic], ymax=0.84, color=style.RED, linewidth=1.8)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.margins(y=0.25)
    style.legend(ax, {"Drawn from the fit": bars, "Observed": line}, loc="upper center", ncols=2)
    return ax


def pit(result: Backtest, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One model's PIT histogram, from ``result.pit()``: flat if its fans are honest.

    A U shows fans that are too narrow, and a slope shows bias.
    """
    require_kind(result, Backtest, "the result of backtest")
    shares = result.pit()
    model = shares.index[0] if model is None else model
    if model not in shares.index:
        raise InputError(f"The backtest has no {quoted(model)}; it has {listing(shares.index)}.")
    x, source = "Forecast quantile of the outcome", style.credit(result.attrs)
    ax = style.axes(ax, x, "Share of outcomes", style.shortened(model), source)
    ax.bar(shares.columns, shares.loc[model], width=0.092, color=style.BLUE)
    ax.axhline(1 / shares.shape[1], color=style.RED, linestyle="--", linewidth=1.1)
    ax.locator_params(axis="y", steps=[1, 2, 5, 10])  # whole percentages
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_xlim(0, 1)
    return ax


def backtest(
    result: Backtest, score: str = "crps", by: str = "horizon", *, ax: Axes | None = None
) -> Axes:
    """A column of ``result.summary(by)``, such as ``"coverage_90"``, with a line for each model.

    Of a backtest that has several ``tables``, the first is drawn.
    """
    require_kind(result, Backtest, "the result of backtest")
    table = next(iter(result.tables.values())).summary(by).select_dtypes("number")
    if score not in table:
        raise InputError(f"There is no score {quoted(score)}; choose from {listing(table)}.")
    kind, _, level = score.partition("_")
    is_share = kind == "coverage" and level.isdigit()
    y = f"Coverage of {level}% intervals" if is_share else _SCORES.get(score, score)
    x = "Years ahead" if by == "horizon" else by.capitalize()
    ax, lines = style.axes(ax, x, y, source=style.credit(result.attrs)), {}
    for (name, own), look in zip(table[score].groupby(level=0, sort=False), cycle(style.SERIES)):
        (lines[style.shortened(name)],) = ax.plot(own.droplevel(0), linewidth=1.2, **look)
    for label in ax.get_xticklabels() if by == "population" else ():
        style.literal(label).set_rotation(90)
    if is_share:
        ax.axhline(int(level) / 100, color=style.GREY, linewidth=0.8)
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.set_ylim(0, 1.03)
    ax.grid(axis="y", color=style.FAINT, linewidth=0.6)
    style.legend(ax, lines)
    return ax


def _dots(colour: str = style.BLUE) -> dict[str, Any]:
    return {"fmt": "o", "color": colour, "markersize": 4, "linewidth": 1.2}
