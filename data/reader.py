"""`read`: from paths, frames and datasets to one panel."""

import io
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.blocks import Block, assemble
from bayesmort.data.errors import InputError
from bayesmort.data.labels import SEXES, check_sex, parse_age
from bayesmort.data.selection import Span, narrow, population_list, record_extent
from bayesmort.data.sources import find_files

_CREDIT = "Human Mortality Database, www.mortality.org"


def read(
    *sources: Any,
    sex: str | None = None,
    populations: Iterable[str] | str | None = None,
    ages: Span = None,
    years: Span = None,
    columns: Mapping[str, str] | None = None,
    sheets: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """Read HMD text files, tidy tables or a dataset as one panel."""
    asked = None if populations is None else population_list(populations)
    flat = [s for source in sources for s in (source if isinstance(source, list) else [source])]
    if isinstance(flat[0], xr.Dataset):
        return narrow(flat[0], asked, ages, years)
    blocks: list[Block] = []
    for source in flat:
        if isinstance(source, pd.DataFrame):
            blocks += _tidy(source, "the frame")
            continue
        for file in find_files(source):
            if file.path.suffix == ".csv":
                blocks += _tidy(pd.read_csv(io.BytesIO(file.content())), file.name)
                continue
            match = re.match(r"(\w+)\.(Deaths_[15]x1|Exposures_[15]x1|E0per)\.", file.path.name)
            if not match or (asked and match[1] not in asked):
                continue
            quantity = {"De": "deaths", "Ex": "exposure", "E0": "e0"}[match[2][:2]]
            frame = pd.read_csv(
                io.BytesIO(file.content()),
                sep=r"\s+",
                skiprows=2,
                na_values=".",
                dtype={"Age": str},
            ).rename(columns=str.lower)
            cells = _cells(frame)
            blocks += [
                Block(file.name, quantity, match[1], s, *cells, frame[s].to_numpy(), credit=_CREDIT)
                for s in SEXES
            ]
    if not blocks:
        raise InputError("No data were found.")
    return narrow(record_extent(assemble(blocks, check_sex(sex), asked)), asked, ages, years)


def _cells(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    codes, labels = pd.factorize(frame["age"] if "age" in frame else np.zeros(len(frame), int))
    groups = np.array([parse_age(label) for label in labels])[codes]
    return frame["year"].to_numpy(), groups[:, 0].astype(int), groups[:, 1]


def _tidy(frame: pd.DataFrame, origin: str) -> list[Block]:
    return [
        Block(origin, quantity, str(name), None, *_cells(rows), rows[quantity].to_numpy(float))
        for name, rows in frame.groupby("population", sort=False)
        for quantity in ("deaths", "exposure", "e0")
        if quantity in rows
    ]
