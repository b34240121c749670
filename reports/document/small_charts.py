"""The charts that the page has for every population, written straight as SVG.

There are hundreds, and Matplotlib would take longer over them than the rest of the page together.
Their colours and type are in the page's style sheet.
"""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable

import numpy as np
import pandas as pd
from markupsafe import escape
from matplotlib import colormaps, image
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike

from bayesmort.reports.charts import style
from bayesmort.reports.charts.fans import Fan, log_steps
from bayesmort.reports.charts.fits import Z90
from bayesmort.reports.charts.misfit import FULL_COLOUR, Z80
from bayesmort.reports.document.pictures import Picture

_WIDTH, _HEIGHT = 266, 180
_TOP, _BOTTOM, _RIGHT = 18, 32, 4
_LETTER, _ROW = 6.2, 19
"""The width of a digit, and the height of a named row."""

type Ticks = list[tuple[float, str]]


class _Axes:
    """Marks at the data's coordinates, within axes that have these limits and ticks."""

    def __init__(
        self,
        x: tuple[float, float],
        y: tuple[float, float],
        y_ticks: Ticks,
        size: tuple[float, float] = (_WIDTH, _HEIGHT),
    ) -> None:
        self.x, self.y, self.y_ticks, self.size = x, y, y_ticks, size
        self.left = 6 + _LETTER * max((len(text) for _, text in y_ticks), default=0)
        self.right, self.bottom = size[0] - _RIGHT, size[1] - _BOTTOM
        self.marks: list[str] = []

    def across(self, x: ArrayLike) -> np.ndarray:
        share = (np.asarray(x, float) - self.x[0]) / (self.x[1] - self.x[0])
        return self.left + share * (self.right - self.left)

    def down(self, y: ArrayLike) -> np.ndarray:
        share = (np.asarray(y, float) - self.y[0]) / (self.y[1] - self.y[0])
        return self.bottom - share * (self.bottom - _TOP)

    def line(self, look: str, values: pd.Series) -> None:
        x, y = values.index.to_numpy(), values.to_numpy()
        self._path(look, (f"M{self._points(x[run], y[run])}" for run in _unbroken(y)))

    def band(self, look: str, low: pd.Series, high: pd.Series) -> None:
        x, below, above = low.index.to_numpy(), low.to_numpy(), high.to_numpy()
        outlines = (
            f"M{self._points(x[run], below[run])} {self._points(x[run][::-1], above[run][::-1])}z"
            for run in _unbroken(below + above)
        )
        self._path(look, outlines)

    def segments(self, look: str, *ends: ArrayLike) -> None:
        """From (x, y) to (x, y). One of no length is a dot."""
        x0, y0, x1, y1 = np.broadcast_arrays(*map(np.atleast_1d, ends))
        rows = np.column_stack([self.across(x0), self.down(y0), self.across(x1), self.down(y1)])
        rows = rows[np.isfinite(rows).all(axis=1)].tolist()
        self._path(look, ("M{:.1f} {:.1f} {:.1f} {:.1f}".format(*row) for row in rows))

    def level(self, look: str, y: ArrayLike) -> None:
        self.segments(look, self.x[0], y, self.x[1], y)

    def picture(self, numbers: pd.DataFrame, unit: str, credit: str) -> Picture:
        width, height = self.size
        x_ticks = _ticks(*self.x, is_whole=True)
        places = self.across([x for x, _ in x_ticks])
        axis = [f"M{self.left:.1f} {_TOP}V{self.bottom}H{self.right}"]
        self._path("axis", axis + [f"M{x:.1f} {self.bottom}v3" for x in places])
        for x, (_, text) in zip(places, x_ticks, strict=True):
            half = _LETTER * len(text) / 2
            self._text("middle", min(x, width - half), self.bottom + 14, text)
        for y, text in self.y_ticks:
            self._text("end", self.left - 4, float(self.down(y)) + 3.5, text)
        self._text("quiet", 0, 10, unit)
        self._text("quiet end", width, height - 3, style.shortened(credit, 48))
        markup = f'<svg class="small" viewBox="0 0 {width} {height}">{"".join(self.marks)}</svg>'
        return Picture(markup, numbers)

    def _points(self, x: ArrayLike, y: ArrayLike) -> str:
        pairs = zip(self.across(x).tolist(), self.down(y).tolist(), strict=True)
        return " ".join(f"{across:.1f} {down:.1f}" for across, down in pairs)

    def _path(self, look: str, pieces: Iterable[str]) -> None:
        self.marks.append(f'<path class="{look}" d="{"".join(pieces)}"/>')

    def _text(self, look: str, x: float, y: float, text: str) -> None:
        self.marks.append(f'<text class="{look}" x="{x:.1f}" y="{y:.1f}">{escape(text)}</text>')


def fan(numbers: Fan) -> Picture:
    """The marks of ``bayesmort.plot.fan``."""
    table = numbers.table()
    drawn = pd.DataFrame(np.log10(table.where(table > 0))) if numbers.is_log else table
    drawn = drawn.where(np.isfinite(drawn))
    y = _limits(drawn[[name for name in drawn if not name.startswith("fixed")]])
    y_ticks = _log_ticks(*y) if numbers.is_log else _ticks(*y)
    ax = _Axes(_limits(drawn.index, 0.01), y, y_ticks)
    ax.level("grid", [at for at, _ in y_ticks])
    for look, low, high in (("outer", "1%", "99%"), ("mid", "5%", "95%"), ("inner", "25%", "75%")):
        ax.band(look, drawn[low], drawn[high])
    if numbers.past is not None:
        low, median, high = (
            drawn[f"fitted {level}"].fillna(drawn[level].loc[numbers.bands.index[:1]])
            for level in ("5%", "50%", "95%")
        )
        ax.band("mid", low, high)
        ax.line("median thin", median)
    ax.line("median", drawn["50%"])
    if numbers.fixed is not None:
        ax.line("dashed", drawn["fixed 5%"])
        ax.line("dashed", drawn["fixed 95%"])
    if numbers.observed is not None:
        ax.segments("dots", drawn.index, drawn["observed"], drawn.index, drawn["observed"])
    if numbers.last_seen is not None:
        ax.segments("zero", numbers.last_seen, y[0], numbers.last_seen, y[1])
    unit = ""
    if "life expectancy" in numbers.label.lower():
        unit = "Years"
    elif numbers.label.startswith("Death rate"):
        unit = "Deaths per person-year"
    return ax.picture(table, unit, numbers.source)


def residuals(numbers: pd.DataFrame, credit: str) -> Picture:
    """The marks of ``bayesmort.plot.residuals``, from ``residual_numbers``."""
    if numbers.columns.name == "age":
        return _map(numbers, credit)
    y = _limits([*numbers.to_numpy().ravel(), -Z80, Z80])
    ax = _Axes(_limits(numbers.index, 0.01), y, _ticks(*y))
    if "50%" in numbers:
        ax.band("mid", numbers["10%"], numbers["90%"])
        ax.level("dashed", [-Z80, Z80])
        ax.line("median", numbers["50%"])
    else:
        ax.segments("bars", numbers.index, 0, numbers.index, numbers.iloc[:, 0])
    ax.level("zero", 0)
    return ax.picture(numbers.round(2), "Standard deviations", credit)


def _map(grid: pd.DataFrame, credit: str) -> Picture:
    """A pixel for each year and single age, so that a band of ages has its width."""
    years, ages = (np.arange(labels[0], labels[-1] + 1) for labels in (grid.index, grid.columns))
    values = grid.reindex(index=years).reindex(columns=ages, method="ffill").to_numpy().T[::-1]
    colours = colormaps["RdBu_r"].resampled(41).with_extremes(bad="#999999")
    image.imsave(png := io.BytesIO(), values, -FULL_COLOUR, FULL_COLOUR, colours, "png")
    y = (ages[0] - 0.5, ages[-1] + 0.5)
    ax = _Axes((years[0] - 0.5, years[-1] + 0.5), y, _ticks(*y, is_whole=True))
    ax.marks.append(
        f'<image x="{ax.left:.1f}" y="{_TOP}" width="{ax.right - ax.left:.1f}" '
        f'height="{ax.bottom - _TOP}" preserveAspectRatio="none" '
        f'href="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"/>'
    )
    return ax.picture(grid.round(2), "Age", credit)


def parameters(table: pd.DataFrame, credit: str) -> Picture:
    """The marks of ``bayesmort.plot.parameters``, from ``parameter_numbers``."""
    table = table[table["sd"] > 0]
    z, rows = table.sub(table["mean"], axis=0).div(table["sd"], axis=0), np.arange(len(table))
    reach = Z90 * table["se"] / table["sd"]
    low, high = z["estimate"] - reach, z["estimate"] + reach
    x = _limits([*z["5%"], *z["95%"], *z["estimate"], *low, *high])
    names = [(float(n), style.shortened(name, 30)) for n, name in enumerate(table.index)]
    ax = _Axes(x, (len(table) - 0.5, -0.5), names, (380, _TOP + _BOTTOM + _ROW * len(table)))
    ax.segments("zero", 0, ax.y[0], 0, ax.y[1])
    ax.segments("bars", z["5%"], rows - 0.15, z["95%"], rows - 0.15)
    ax.segments("estimate", low, rows + 0.15, high, rows + 0.15)
    ax.segments("estimate point", z["estimate"], rows + 0.15, z["estimate"], rows + 0.15)
    return ax.picture(table, "Posterior standard deviations from the posterior mean", credit)


def _unbroken(values: np.ndarray) -> list[slice]:
    """The runs between missing values."""
    edges = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False))
    return [slice(start, end) for start, end in edges.reshape(-1, 2)]


def _limits(values: ArrayLike, margin: float = 0.05) -> tuple[float, float]:
    known = np.asarray(values, float)
    low, high = np.nanmin(known), np.nanmax(known)
    room = margin * (high - low) or 0.5
    return float(low - room), float(high + room)


def _ticks(low: float, high: float, is_whole: bool = False) -> Ticks:
    values = MaxNLocator(5 if is_whole else 7, integer=is_whole, steps=[1, 2, 5, 10]).tick_values(
        low, high
    )
    return [(x, f"{round(x, 12) + 0:g}".replace("-", "−")) for x in values if low <= x <= high]


def _log_ticks(low: float, high: float) -> Ticks:
    """Between two logarithms."""
    values = LogLocator(subs=log_steps(high - low), numticks=9).tick_values(10**low, 10**high)
    values = [x for x in values if low <= np.log10(x) <= high]
    if len(values) < 2:
        values = [x for x, _ in _ticks(10**low, 10**high)]
    return [
        (np.log10(x), np.format_float_positional(x, 3, fractional=False, trim="-")) for x in values
    ]
