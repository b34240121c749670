"""Why a liability moved: the waterfall chart, and the files that hold it and its table."""

from __future__ import annotations

import importlib.metadata
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from bayesmort.data.output import PathLike, atomic, write_csv, write_excel
from bayesmort.reports.charts import style
from bayesmort.reports.document.page import Page
from bayesmort.reports.document.pictures import Picture
from bayesmort.reports.document.tables import cell
from bayesmort.reports.liability.charts import unit_of
from bayesmort.valuation.movement import Movement

KINDS = (".html", ".xlsx", ".csv", ".png", ".svg", ".pdf")


def rows(found: Movement) -> pd.DataFrame:
    """The steps, between the two liabilities."""
    old, new = (
        {"step": f"Liability on {one.basis.date}", "liability": one.best_estimate}
        for one in (found.old, found.new)
    )
    steps = found.table.reset_index()
    return pd.DataFrame([old, *steps.to_dict("records"), new], columns=steps.columns)


def waterfall(found: Movement) -> Figure:
    """A bar for each step. The axis does not start at 0, so the two liabilities are marks."""
    table = rows(found)
    size, unit = unit_of(np.ptp(table["liability"]) or table["liability"].max())
    levels, changes = table["liability"].to_numpy() / size, table["change"].to_numpy()[1:-1] / size
    figure = style.new_figure(5.0, 3.2)
    credit = "Simulated data" if found.simulated else style.credit(found.new.basis.forecast)
    ax = style.axes(figure.add_subplot(), f"Best estimate{unit}", "", source=credit)
    at = np.arange(len(levels))
    colours = np.where(changes > 0, style.RED, style.BLUE).tolist()
    ax.barh(at[1:-1], changes, 0.6, left=levels[:-2], color=colours)
    ax.vlines(levels[:-1], at[:-1] - 0.3, at[1:] + 0.3, color=style.GREY, linewidth=0.7)
    ax.plot(levels[[0, -1]], at[[0, -1]], "D", color=style.INK)
    span = np.ptp(levels) or 0.01 * levels[0]
    digits = int(np.clip(2 - np.floor(np.log10(span)), 0, 4))
    ends = [cell(level, f",.{digits}f") for level in levels[[0, -1]]]
    texts = [ends[0], *(cell(change, f"+,.{digits}f") for change in changes), ends[1]]
    rights = np.maximum(levels, np.append(levels[0], levels[:-1]))
    for text, x, y in zip(texts, rights, at, strict=True):
        ax.annotate(text, (x, y), (7, 0), textcoords="offset points", va="center", size="small")
    ax.set_xlim(levels.min() - 0.08 * span, levels.max() + 0.35 * span)
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    ax.locator_params(axis="x", nbins=4)
    ax.grid(axis="x", color=style.FAINT)
    style.name_rows(ax, list(table["step"]))
    return figure


def save_movement(found: Movement, path: PathLike) -> None:
    """As one of ``KINDS``, whole or not at all."""
    suffix, source = Path(path).suffix.lower(), found.new.assumptions.get("Data", "")
    if suffix == ".csv":
        write_csv(rows(found).assign(pandemic=found.new.basis.pandemic, source=source), path)
    elif suffix == ".xlsx":
        notes = pd.DataFrame({"note": [*found.notes, *found.to_dict()["warnings"]]})
        write_excel({"Movement": rows(found), "Assumptions": _bases(found), "Notes": notes}, path)
    elif suffix == ".html":
        text = _html(found)
        with atomic(path) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="replace")
    else:
        style.save(waterfall(found), path)


def _bases(found: Movement) -> pd.DataFrame:
    both = pd.DataFrame({"old": found.old.assumptions, "new": found.new.assumptions})
    both = both.reindex(list(found.new.assumptions | found.old.assumptions))
    return both.fillna("").rename_axis("item").reset_index()


def _html(found: Movement) -> str:
    old, new, money = found.old, found.new, f",.{found.old.decimals}f"
    page, table = Page(style.credit(new.basis.forecast), populations=[]), rows(found)
    page.section("The movement", "Movement")
    with page.box("wide"):
        page.chart(Picture(style.svg(waterfall(found)), table), "From the old figure to the new")
    columns = {
        "step": ("Step", "text"),
        "change": ("Change", f"+{money}"),
        "share": ("Of the old", "+.2%"),
        "liability": ("Liability", money),
    }
    page.table(table, columns, "Each step is taken after those above it.", "movement")
    page.points(("", note) for note in found.notes)
    page.section("Warnings")
    page.points(("", text) for text in found.to_dict()["warnings"])
    page.section("What changed in the basis", "Basis")
    if len(changed := _bases(found).query("old != new")):
        columns = {"item": ("Item", "text"), "old": ("Old", "text"), "new": ("New", "text")}
        page.table(changed, columns, "All else is the same in both.", "bases")
    return page.html(
        title="Why the liability moved",
        scope=f"From {old.basis.date} to {new.basis.date}",
        simulated=found.simulated,
        footer=f"Made with bayesmort {importlib.metadata.version('bayesmort')}.",
    )
