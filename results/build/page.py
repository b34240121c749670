"""Tables and small figures for a section of the results page."""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

PAPER = [
    *("NLD", "SWE", "DNK", "BEL", "FIN", "GBRTENW", "FRATNP", "CHE", "AUS", "ITA"),
    *("AUT", "IRL", "NOR", "JPN", "CAN", "NZL_NP", "PRT", "ESP", "USA", "ISL"),
]
SEXES = ("male", "female")
CREDIT = "Data: Human Mortality Database, www.mortality.org (CC BY 4.0)"


def table(rows: Iterable[Mapping[str, Any]]) -> str:
    """A Markdown table, from rows that have the same keys."""
    rows = list(rows)
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    cells = ([str(cell).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def yes_no(is_true: Any) -> str:
    return "yes" if is_true else "**no**"


def grid(rows: int, columns: int, width: float = 10, height: float = 3) -> tuple[Figure, Any]:
    """A figure and its axes; ``height`` is that of one row, in inches."""
    figure = Figure(figsize=(width, height * rows + 0.2), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def image(figure: Figure, out: Path, name: str, caption: str, credit: str = CREDIT) -> str:
    """Save a figure under ``out/figures`` with few colours, and give the Markdown that shows it."""
    if credit:
        # The charts credit their data below each axes, and once is enough for a figure.
        for text in [x for ax in figure.axes for x in ax.texts if x.get_text().startswith("Data:")]:
            text.remove()
        figure.supxlabel(credit, x=0.99, ha="right", fontsize=8, color="#666666")
    (out / "figures").mkdir(parents=True, exist_ok=True)
    figure.savefig(drawn := io.BytesIO(), dpi=90)
    small = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    small.save(out / "figures" / f"{name}.png", optimize=True)
    return f"![{caption}](figures/{name}.png)"


def with_spread(value: Any, spread: Any, form: str = ".3f") -> str:
    return f"{float(value):{form}} ± {float(spread):{form}}"


def sampling(fits: Iterable[Any]) -> str:
    """The worst diagnostics among some fits, as a sentence."""
    found = [fit.diagnostics for fit in fits]
    ess = min(min(each.min_ess_bulk, each.min_ess_tail) for each in found)
    where = f"These {len(found)} fits have" if len(found) > 1 else "This fit has"
    return (
        f"{where} R-hat at most {max(each.max_rhat for each in found):.3f}, ESS at least "
        f"{ess:.0f} and {sum(each.divergences for each in found)} divergences."
    )
