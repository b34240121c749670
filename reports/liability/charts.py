"""The fan of a scheme's cash flows, and the distribution of their value."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from bayesmort.reports.charts import style
from bayesmort.valuation.result import Valuation

_BANDS = {
    "99% interval": ("0.5%", "99.5%", "#D9EAF4"),
    "90% interval": ("5%", "95%", "#A6CEE4"),
    "50% interval": ("25%", "75%", "#66AAD1"),
}
_UNITS = ((1e9, ", billions"), (1e6, ", millions"), (1e3, ", thousands"), (0, ""))
_VISIBLE = 0.002  # of the largest payment


def unit_of(largest: float) -> tuple[float, str]:
    """What an axis of money is divided by, and the words for that."""
    return next((size or 1, unit) for size, unit in _UNITS if largest >= 3 * size)


def cash_flow_fan(result: Valuation) -> Figure:
    """Each year's pensions, for as long as they can be seen."""
    flows = result.cash_flows
    top = flows["99.5%"].max() or flows["expected"].max()
    flows = flows.loc[: flows.index[flows[["99.5%", "expected"]].max(axis=1) > _VISIBLE * top][-1]]
    size, unit = unit_of(top)
    figure, credit = style.new_figure(4.8, 3.0), style.credit(result.basis.forecast)
    ax = style.axes(figure.add_subplot(), "Year", f"Pensions paid{unit}", source=credit)
    bands = {
        name: ax.fill_between(flows.index, flows[low] / size, flows[high] / size, color=c, lw=0)
        for name, (low, high, c) in _BANDS.items()
    }
    (line,) = ax.plot(flows["expected"] / size, color=style.INK, linewidth=1.2)
    style.legend(ax, {"Expected": line, **dict(reversed(bands.items()))}, loc="upper right")
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    ax.grid(axis="y", color=style.FAINT)
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    return figure


def distributions(result: Valuation) -> Figure:
    """The liability after one year and after all of them, with the capital that each asks."""
    figure, credit = style.new_figure(4.8, 2.9), style.credit(result.basis.forecast)
    ax = style.axes(figure.add_subplot(), "Change from the best estimate", "", source=credit)
    change = result.outcomes / result.best_estimate - 1
    low, high = np.quantile(change["run_off"], [0.0005, 0.9995])
    edges, entries = np.linspace(min(low, -1e-3), max(high, 1e-3), 71), dict[str, object]()
    for name, column, colour, capital in (
        ("Over one year", "one_year", style.RED, result.one_year_var),
        ("Over the run-off", "run_off", style.BLUE, result.run_off_var),
    ):
        counts = np.histogram(change[column], edges)[0]
        entries[name] = ax.stairs(counts, edges, fill=True, color=colour, alpha=0.45)
        entries[f"Its 99.5% quantile, {capital:+.1%}"] = ax.axvline(capital, color=colour, ls="--")
    shock = result.standard_shock
    entries[f"Standard shock, {shock:+.1%}"] = ax.axvline(shock, color=style.INK, ls=":")
    style.legend(ax, entries, loc="upper left")
    ax.margins(y=0.6)  # room for the key
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    return figure
