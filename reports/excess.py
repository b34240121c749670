"""Excess deaths as a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.labels import age_label, runs
from bayesmort.inference.forecasting.excess import percent_of
from bayesmort.inference.forecasting.summaries import percent, quantiles

_LEVELS = (0.5, 0.05, 0.95)
_LABELS = ["population", "year", "age"]
_ALL = "all"


def excess_table(result: xr.Dataset) -> pd.DataFrame:
    """The medians and 90% limits of what ``excess`` gives, and of its sums over ages and years."""
    parts = [result]
    if "age" in result.dims:
        groups = list(map(age_label, result["age"].to_numpy(), result["age_width"].to_numpy()))
        by_age = result.drop_vars("life_expectancy_lost", errors="ignore")
        whole = _summed(result, "age")
        if "life_expectancy_lost" in result:
            whole["life_expectancy_lost"] = result["life_expectancy_lost"]
        parts = [whole, by_age.assign_coords(age=groups)]
    if result.sizes["year"] > 1:
        span = runs(result["year"].to_numpy())
        parts += [_summed(part, "year").expand_dims(year=[span]) for part in parts]
    table = pd.concat(map(_rows, parts), ignore_index=True)
    place = {name: n for n, name in enumerate(result["population"].to_numpy())}
    order = np.lexsort((pd.factorize(table["year"])[0], table["population"].map(place)))
    table = table.iloc[order].reset_index(drop=True)
    return table if "age" in result.dims else table.drop(columns="age")


def _summed(result: xr.Dataset, dim: str) -> xr.Dataset:
    total = result[["observed", "expected", "excess"]].sum(dim, min_count=1)
    return total.assign(percent=percent_of(total))


def _rows(part: xr.Dataset) -> pd.DataFrame:
    part = part if "age" in part.dims else part.expand_dims(age=[_ALL])
    table = part["observed"].transpose(*_LABELS).to_series().to_frame()
    for name in ("expected", "excess", "percent", "life_expectancy_lost"):
        if name in part:
            found = quantiles(part[name], _LEVELS).transpose("quantile", *_LABELS).to_numpy()
            headings = [name, *(f"{name} {percent(level)}" for level in _LEVELS[1:])]
            table[headings] = found.reshape(len(_LEVELS), -1).T
    return table.reset_index().astype({"year": object})


def as_text(table: pd.DataFrame, attrs: Mapping[str, Any]) -> str:
    """For a terminal."""

    def shown(name: str, form: str) -> list[str]:
        rows = table[[name, f"{name} 5%", f"{name} 95%"]].to_numpy()
        return [
            "" if np.isnan(mid) else f"{mid:{form}} ({low:{form}} to {high:{form}})"
            for mid, low, high in rows
        ]

    text = table[[name for name in _LABELS if name in table]].copy()
    for name in ("observed", "expected"):
        text[name] = table[name].map("{:,.0f}".format, na_action="ignore").fillna("")
    text["excess"], text["per cent"] = shown("excess", "z,.0f"), shown("percent", "z.1f")
    if "life_expectancy_lost" in table:
        text["years of life expectancy lost"] = shown("life_expectancy_lost", "z.2f")
    heading = f"Deaths at ages {attrs['ages']} against the forecast of {attrs['model']} from "
    heading += f"{attrs['origin']}{', on simulated data' if attrs['simulated'] else ''}"
    return f"{heading}\nMedians, with 90% intervals\n\n{text.to_string(index=False)}"
