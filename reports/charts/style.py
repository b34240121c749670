"""What all charts share: colours, axes, the credit, users' text, and saving."""

from __future__ import annotations

import functools
import io
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from bayesmort.data.arguments import require_kind
from bayesmort.data.errors import DataWarning, warn_caller
from bayesmort.data.output import PathLike, atomic

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
INK, GREY, FAINT = "#222222", "#666666", "#E3E3E3"
# Markers and dashes differ too, for print in black and white.
SERIES: tuple[dict[str, Any], ...] = tuple(
    {"color": colour, "marker": marker, "linestyle": dashes, "markersize": 3.5}
    for colour, marker, dashes in zip(
        (BLUE, RED, GREEN, INK, "#CC79A7", "#E69F00", "#56B4E9", GREY),
        "os^DvP<X",
        ("-", "--", "-.", ":") * 2,
        strict=True,
    )
)
SIZE = (6.4, 4.0)
_LAST_RESORT = "Last Resort High-Efficiency"


def axes(ax: Axes | None, x: str, y: str, title: str = "", source: str = "") -> Axes:
    """Labelled axes, on a new figure unless given, with the source of the data below them."""
    require_kind(ax, Axes | None, "Matplotlib axes as ax")
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    literal(ax.set_xlabel(x))
    literal(ax.set_ylabel(y))
    literal(ax.set_title(title, loc="left", fontsize="medium", fontweight="bold"))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    if x.startswith(("Year", "Age")):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if source:
        below = {"xycoords": ("axes fraction", ax.xaxis.label), "textcoords": "offset points"}
        look = {"ha": "right", "va": "top", "fontsize": "x-small", "color": GREY}
        literal(ax.annotate(source, (1, 0), (0, -2), **below, **look))  # type: ignore[arg-type]
    return ax


def credit(attrs: Mapping[Any, Any]) -> str:
    """The short line that says where a chart's data came from."""
    if attrs.get("simulated"):
        return "Simulated data"
    names = re.split(r"[.;]\s|\s\(", str(attrs.get("source", "")))
    return f"Data: {shortened(names[0], 60)}" if names[0] else ""


def shortened(text: Any, most: int = 40) -> str:
    """A user's text, cut to a length that leaves room for the chart."""
    text = str(text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def literal(text: Text) -> Text:
    """Show a text as it is written, in a font that has its characters."""
    words = "".join(c if c.isprintable() or c == "\n" else " " for c in text.get_text())
    text.set(text=words, parse_math=False, usetex=False)
    if unusual := frozenset(c for c in words if ord(c) > 0x17F):
        families = text.get_fontfamily()
        text.set_fontfamily([*families, *_fallback(tuple(families), unusual)])
    return text


@functools.cache
def _fallback(families: tuple[str, ...], characters: frozenset[str]) -> tuple[str, ...]:
    def has_all(path: str) -> bool:
        try:
            return all(font_manager.get_font(path).get_char_index(ord(c)) for c in characters)
        except (OSError, RuntimeError):
            return False

    if has_all(font_manager.findfont(font_manager.FontProperties(family=list(families)))):
        return ()
    # The last resort draws a sign for the script. Asked for by name, it does so without warning.
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda f: (f.name == _LAST_RESORT, f.name))
    return next(((font.name,) for font in fonts if has_all(font.fname)), ())


def legend(owner: Axes | Figure, entries: Mapping[str, Any], **options: Any) -> None:
    """A legend that keeps every label, also one that starts with an underscore."""
    options = {"frameon": False, "fontsize": "small", **options}
    box = owner.legend(list(entries.values()), ["-"] * len(entries), **options)
    for text, label in zip(box.get_texts(), entries, strict=True):
        text.set_text(label)
        literal(text)


def name_rows(ax: Axes, names: Sequence[Any]) -> None:
    """One named row at each of y = 0, 1, ..., from the top."""
    ax.set_yticks(range(len(names)), [shortened(name, 48) for name in names])
    for label in ax.get_yticklabels():
        literal(label)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def new_figure(width: float = SIZE[0], height: float = SIZE[1]) -> Figure:
    """A figure that pyplot does not know of, so that it needs no screen and no closing."""
    return Figure((width, height), layout="constrained")


def save(figure: Figure, path: PathLike) -> None:
    """Write a chart in the format that its suffix names, whole or not at all."""
    if boxes := [t.get_text() for t in figure.findobj(Text) if _LAST_RESORT in t.get_fontfamily()]:
        warn_caller(
            f"No font here has the characters of {boxes[0]!r}, so {path} shows boxes. Install "
            "one, such as Noto Sans CJK, and delete Matplotlib's fontlist cache.",
            DataWarning,
        )
    with atomic(path) as temporary:
        # By way of memory, since Matplotlib cannot close a PDF after a failed write.
        figure.savefig(drawn := io.BytesIO(), format=Path(path).suffix[1:].lower(), dpi=200)
        temporary.write_bytes(drawn.getvalue())


def svg(figure: Figure) -> str:
    """An element for an HTML page, whose text stays text and takes the page's font."""
    buffer = io.StringIO()
    options: Any = {"svg.fonttype": "none", "svg.hashsalt": "", "svg.image_inline": True}
    with mpl.rc_context(options), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has fonts of its own
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(buffer, format="svg", dpi=130, metadata=nothing)
    opening, body = buffer.getvalue().split("<svg", 1)[1].split(">", 1)
    body = re.sub(r"<style.*?</style>", "", re.sub(r'<g id="[^"]*"', "<g", body), flags=re.DOTALL)
    body = re.sub(
        r"<(path|use|text) [^>]*>", lambda tag: _lean(tag[0]), re.sub(r">\s+<", "><", body)
    )
    return f"<svg{re.sub(r'\s(xmlns\S*|version)="[^"]*"', '', opening)}>{body}"


def _lean(tag: str) -> str:
    """A hundredth of a point is finer than any screen or printer."""
    tag = re.sub(r"font-family: [^;\"]*;? ?", "", re.sub(r"(\.\d\d)\d+", r"\1", tag))
    return " ".join(tag.split())
