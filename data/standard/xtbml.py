"""XTbML, the format of the Society of Actuaries' tables at mort.soa.org."""

from __future__ import annotations

from xml.etree import ElementTree

import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import listing
from bayesmort.data.standard.grid import NO_YEAR, Grid

SELECT = "has select rates, by the years since entry"


def read_xtbml(content: bytes, origin: str) -> list[Grid]:
    try:
        root = ElementTree.fromstring(content.strip())
        grids = [_grid(table, root) for table in root.iterfind("{*}Table")]
    except (ElementTree.ParseError, KeyError, ValueError, LookupError) as error:
        raise InputError(f"{origin} is damaged, or is not XTbML: {error}.") from None
    if not grids:
        raise InputError(f"{origin} is XML, but has no table in XTbML.")
    return grids


def _text(node: ElementTree.Element, name: str) -> str:
    return " ".join(node.findtext(f".//{{*}}{name}", "").split())


def _grid(table: ElementTree.Element, root: ElementTree.Element) -> Grid:
    name = _text(root, "TableName")
    label = name if len(root.findall("{*}Table")) == 1 else _text(table, "TableDescription")
    axes = [axis.get("id", "").strip().lower() for axis in table.iterfind(".//{*}AxisDef")]
    axes = [axis.removeprefix("attained ") for axis in axes]
    values, flaw = pd.DataFrame(), ""
    if axes == ["age"]:
        values = pd.DataFrame({NO_YEAR: _numbers(table)})
    elif sorted(axes) == ["age", "year"]:
        outer = table.iterfind("{*}Values/{*}Axis")
        values = pd.DataFrame({int(axis.attrib["t"]): _numbers(axis) for axis in outer})
        values = values.T if axes[0] == "age" else values
    elif len(axes) == 2 and axes[0] == "age" and axes[1].startswith("du"):
        flaw = SELECT
    else:
        flaw = f"is by {listing(axes)}, and not by age"
    if float(_text(table, "ScalingFactor") or 0):
        flaw = "has a ScalingFactor, which is not applied; give its rates as they are meant"
    return Grid(values, label, title=name, content=_text(root, "ContentType"), flaw=flaw)


def _numbers(node: ElementTree.Element) -> pd.Series:
    cells = [(int(y.attrib["t"]), (y.text or "").strip()) for y in node.iterfind(".//{*}Y")]
    return pd.Series({key: float(text) for key, text in cells if text}, dtype=float)
