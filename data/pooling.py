"""Many small populations taken together."""

import numpy as np
import xarray as xr

from bayesmort.data import oldest_ages
from bayesmort.data.panel import DIMS, as_panel, sexes, usable
from bayesmort.data.selection import DEFAULT_LAST_AGE, for_rates

_COUNTS = ["deaths", "exposure"]
_OPEN = ["open_age", "open_deaths", "open_exposure"]
_BANDS_BELOW = 90  # above it, deaths are few because people are


def pooled(panel: xr.Dataset) -> xr.Dataset:
    """The counts of all areas added up, with a population for each sex, which it is named after."""
    counts = panel[_COUNTS].where(usable(panel))
    if "open_age" in panel:
        counts = counts.assign(panel[_OPEN].data_vars)
    counts = counts.drop_vars(["sex", "country"], errors="ignore")
    by_sex = counts.groupby(xr.DataArray(sexes(panel), dims="population", name="of"))
    total = by_sex.sum(min_count=1)
    if "open_age" in panel:
        youngest, oldest = by_sex.min()["open_age"], by_sex.max()["open_age"]
        total["open_age"] = youngest.where(youngest == oldest)
    total = total.rename(of="population").transpose(*DIMS).assign_attrs(panel.attrs)
    if len(set(sexes(panel))) > 1:
        total = total.assign_coords(sex=("population", total["population"].to_numpy()))
    return as_panel(total)


def for_small_areas(panel: xr.Dataset) -> xr.Dataset:
    """As ``for_rates``, but an open last age stays: it can hold half of an area's few deaths."""
    panel = with_open_age_labelled(as_panel(panel))
    if np.isfinite(panel["age_width"][-1]) or panel["age"][-1] > DEFAULT_LAST_AGE:
        return for_rates(panel)
    closed = for_rates(oldest_ages.set_open_ages_aside(panel, say=False))
    if "open_age" not in closed or closed["age"][-1] + closed["age_width"][-1] != panel["age"][-1]:
        return closed
    last = panel[_COUNTS].isel(age=[-1]).sel({dim: closed[dim] for dim in DIMS[:2]})
    parts = [closed[_COUNTS], last.where((last["exposure"] > 0) & last["deaths"].notnull())]
    whole = xr.concat(parts, "age", "minimal", "minimal", "override", join="exact")
    return whole.assign(closed.drop_vars(_OPEN).drop_dims("age").data_vars)


def with_open_age_labelled(panel: xr.Dataset) -> xr.Dataset:
    """A last age such as a bare 90 may hold all older people too. Only the total can show it."""
    if "age" not in panel.dims or np.isinf(panel["age_width"][-1]):
        return panel
    total = oldest_ages.set_open_ages_aside(pooled(panel))
    if "open_age" not in total or total["open_age"].max() < panel["age"][-1]:
        return panel
    widths = np.append(panel["age_width"][:-1], np.inf)
    return panel.assign_coords(age_width=("age", widths)).assign_attrs(notes=total.attrs["notes"])


def thin_populations(deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Which populations are too small to have an age curve each, from counts on the panel's cells.

    Each is judged by its band of ages with the fewest deaths in its last ten years. One is thin
    with under 3 there, and with under 20 if half of them are so.
    """
    young = ages < _BANDS_BELOW
    if not young.any():
        return np.zeros(len(deaths), bool)
    years_to_go = exposure.any(axis=2)[:, ::-1].cumsum(axis=1)[:, ::-1]
    is_recent = (years_to_go <= 10)[..., None]
    bands = np.where(ages[young] == 0, -1, ages[young] // 5)
    starts = np.unique(bands, return_index=True)[1]
    died, lived = (
        np.add.reduceat((x * is_recent).sum(axis=1)[:, young], starts, axis=1)
        for x in (deaths, exposure)
    )
    fewest = np.where(lived > 0, died, np.inf).min(axis=1)
    return fewest < (20 if (fewest < 20).mean() >= 0.5 else 3)
