"""The chart of a book's actual against expected deaths."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesmort.data.selection import match_populations
from bayesmort.inference import experience as tables
from bayesmort.inference.fit import Fit
from bayesmort.reports.charts import style

_MOST_LABELS = 9
_AXES = {"age": "Age", "year": "Year", "band": "Pension"}
_WIDEST = 3.5  # as the interval of one expected death is
_LEAST_EXPECTED = 1.0  # deaths; a ratio to fewer says nothing, and would stretch the axis


def experience(
    fit: Fit | pd.DataFrame,
    population: str | None = None,
    *,
    by: str = "age",
    amounts: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Actual over expected deaths by ``"age"``, ``"year"`` or ``"band"``, and the fitted ratio.

    ``bayesmort.experience`` gives the numbers, and its table may stand in place of the fit. Groups
    with under one expected death are not drawn.
    """
    table = fit if isinstance(fit, pd.DataFrame) else tables.experience(fit, by, amounts=amounts)
    known, by = list(table.index.unique("population")), str(table.index.names[1])
    name = match_populations([population], known)[0] if population else known[0]
    rows = table.loc[name]
    weight = "amounts" if table.attrs.get("amounts") else "deaths"
    if weight == "amounts":
        doubt = (rows["ratio 95%"] - rows["ratio 5%"]) / rows["ratio"].clip(lower=1)
        rows = rows[doubt <= max(_WIDEST, doubt.min())]
    else:
        rows = rows[rows["expected"] >= min(_LEAST_EXPECTED, rows["expected"].max())]
    title, credit = style.shortened(name), style.credit(table.attrs)
    ax = style.axes(ax, _AXES.get(by, by), f"Actual over expected {weight}", title, credit)
    x = rows.index.to_numpy() if by == "year" else np.arange(len(rows))
    ax.axhline(1, color=style.GREY, linewidth=0.8, linestyle="--")
    fitted = {}
    if "fitted" in rows:
        band = ax.fill_between(x, rows["fitted 5%"], rows["fitted 95%"], color="#B0D1E7", lw=0)
        fitted["Fitted, 90%"] = band, *ax.plot(x, rows["fitted"], color=style.BLUE)
    errors = np.abs([rows["ratio"] - rows["ratio 5%"], rows["ratio 95%"] - rows["ratio"]])
    points = ax.errorbar(x, rows["ratio"], errors, fmt="o", color=style.INK, ms=3.5, elinewidth=0.8)
    every = -(-len(rows) // _MOST_LABELS)
    labels = [style.shortened(label, 24) for label in rows.index[::every]]
    if by == "band":
        labels = [re.sub(r" (to|and) ", r"\n\1 ", x).replace("under ", "under\n") for x in labels]
    if by == "age":
        labels = [label.replace("-", "-\n") for label in labels]
    ax.set_xticks(x[::every], labels, fontsize="x-small" if by == "band" else "small")
    for label in ax.get_xticklabels():
        style.literal(label)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    highest = max(rows.get("fitted 95%", rows["ratio"]).max(), rows["ratio"].max(), 1)
    ax.set_ylim(0, 1.3 * highest)
    entries = {"Actual, 90%": points, **fitted}
    style.legend(ax, entries, loc="lower center", bbox_to_anchor=(0.5, 0), ncols=2, columnspacing=1)
    return ax


def telling(every: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """The tables worth a chart: by age and year, in amounts if there are any; and the groups."""
    has_amounts = any(table.attrs["amounts"] for table in every)
    return [
        table
        for by in dict.fromkeys(table.attrs["by"] for table in every)
        for table in every
        if by and table.attrs["by"] == by
        if table.attrs["amounts"] == (has_amounts and by in ("age", "year"))
    ]


def experience_figure(every: Sequence[pd.DataFrame]) -> Figure:
    """A row for each population, and a column for each of the ``telling`` tables."""
    shown, names = telling(every), every[0].index.unique("population")
    figure = style.new_figure(5 * len(shown), 3.4 * len(names))
    grid = figure.subplots(len(names), len(shown), squeeze=False)
    for name, row in zip(names, grid, strict=True):
        for table, ax in zip(shown, row, strict=True):
            experience(table, name, ax=ax)
    return figure
