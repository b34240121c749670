"""A chart as the page takes it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from bayesmort.reports.charts import style

WIDTH = 3.7
"""In inches: a phone shows that at full size."""


@dataclass(frozen=True, eq=False)
class Picture:
    """A chart as SVG, with the numbers that it shows."""

    markup: str
    numbers: pd.DataFrame

    def svg(self, prefix: str) -> str:
        """With ids of its own, since one that is in a hidden chart cannot be used elsewhere."""
        return re.sub(r'(<[^>]*?(?: id="|href="#|url\(#))', rf"\1{prefix}", self.markup)


def labelled(
    draw: Callable[..., Axes], numbers: pd.DataFrame, height: float = 2.7, width: float = WIDTH
) -> Picture:
    """One of ``bayesmort.plot``'s charts, less its title."""
    figure = style.new_figure(width, height)
    draw(ax=figure.add_subplot()).set_title("", loc="left")
    return Picture(style.svg(figure), numbers)
