"""What was understood of the data, and what looks wrong in it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.labels import age_label, age_range, count_of, listing, runs
from bayesmort.data.panel import as_panel

# Below this many deaths a rate is too noisy to be called implausible.
_ENOUGH_DEATHS = 20
_SUDDEN_FACTOR = 5


def coverage(panel: xr.Dataset) -> pd.DataFrame:
    """One row a population. Cells are counted from its first year with counts to its last.

    `masked` cells lack deaths or exposure, or have zero exposure. `zero_deaths` are usable.
    """
    panel = as_panel(panel)
    years, rows = panel["year"].values, []
    for name, deaths, exposure, e0 in _populations(panel):
        counted = _given(deaths, exposure).any(axis=1)
        present = counted if counted.any() else ~np.isnan(e0)
        span, good = _span(present), ~np.isnan(deaths) & (exposure > 0)
        held = {"deaths": deaths, "exposures": exposure, "life expectancy": e0}
        cells = good[span].size if counted.any() else 0
        rows.append(
            {
                "population": name,
                "holds": ", ".join(k for k, v in held.items() if not np.isnan(v).all())
                or "nothing",
                "first_year": years[span][0] if present.any() else None,
                "last_year": years[span][-1] if present.any() else None,
                "missing_years": int((span & ~present).sum()),
                "cells": cells,
                "masked": cells - int(good.sum()),
                "zero_deaths": int((good & (deaths == 0)).sum()),
                "deaths": np.nansum(deaths),
                "exposure": np.nansum(exposure),
            }
        )
    return pd.DataFrame(rows).astype({"first_year": "Int64", "last_year": "Int64"})


def describe(panel: xr.Dataset) -> str:
    """In plain text: the panel, each population, what looks wrong, and the reader's notes."""
    panel = as_panel(panel)
    count, attrs = panel.sizes["population"], panel.attrs
    parts = [count_of(count, "population"), f"sex {attrs['sex'].replace(',', ' and ')}"]
    parts.append(f"years {runs(panel['year'].values)}")
    if "age" in panel.dims:
        ages, widths = panel["age"].values, panel["age_width"].values
        banded = ((widths > 1) & np.isfinite(widths)).any()
        bands = f" in {len(ages)} bands" if banded else ""
        parts.append(f"ages {age_range(ages, widths)}{bands}")
    summary = ", ".join(parts)
    lines = [f"Simulated data: {summary}" if attrs["simulated"] else summary]
    if attrs["source"]:
        lines.append(f"Source: {attrs['source']}")
    lines += ["", *_table(coverage(panel))]
    faults = [
        f"{name}: {fault}."
        for name, deaths, exposure, e0 in _populations(panel)
        for fault in _faults(panel, deaths, exposure, e0)
    ]
    lines += ["", "Worth a look:" if faults else "Nothing looks wrong."]
    lines += [f"  {fault}" for fault in faults]
    if attrs["notes"]:
        lines += ["", "Notes:", *(f"  {note}" for note in attrs["notes"].splitlines())]
    # A name must not be able to send commands to a terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def tidy(panel: xr.Dataset) -> pd.DataFrame:
    """population, year, age, deaths, exposure: a row a cell, over each population's own years.

    Ages are numbers unless there are bands or an open age, which are written 1-4 and 110+. A panel
    with only life expectancy gives population, year, e0. A panel of both sexes has a last
    column, sex. `read` takes each of these back.
    """
    panel = as_panel(panel)
    rows = _rows(panel)
    if "sex" in panel.coords:
        rows["sex"] = rows["population"].map(panel["sex"].to_series())
    return rows


def _rows(panel: xr.Dataset) -> pd.DataFrame:
    names, years = panel["population"].values, panel["year"].values
    e0 = _e0(panel)
    if "deaths" not in panel:
        who, when = np.nonzero(_rows_to_write(~np.isnan(e0), np.zeros(e0.shape, bool)))
        return pd.DataFrame({"population": names[who], "year": years[when], "e0": e0[who, when]})
    deaths, exposure = panel["deaths"].values, panel["exposure"].values
    who, when = np.nonzero(_rows_to_write(_given(deaths, exposure).any(axis=2), ~np.isnan(e0)))
    labels = _age_labels(panel["age"].values, panel["age_width"].values)
    return pd.DataFrame(
        {
            "population": names[who].repeat(len(labels)),
            "year": years[when].repeat(len(labels)),
            "age": np.tile(labels, len(who)),
            "deaths": deaths[who, when].ravel(),
            "exposure": exposure[who, when].ravel(),
        }
    )


def _e0(panel: xr.Dataset) -> np.ndarray:
    shape = panel.sizes["population"], panel.sizes["year"]
    return panel["e0"].values if "e0" in panel else np.full(shape, np.nan)


def _populations(panel: xr.Dataset) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    e0 = _e0(panel)
    none = np.empty((*e0.shape, 0))
    counts = (panel[name].values if name in panel else none for name in ("deaths", "exposure"))
    return zip(panel["population"].values.tolist(), *counts, e0, strict=True)


def _given(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    return ~(np.isnan(deaths) & np.isnan(exposure))


def _span(present: np.ndarray) -> np.ndarray:
    """True from the first True to the last, along the last axis."""
    onwards = np.logical_or.accumulate(present, axis=-1)
    return onwards & np.logical_or.accumulate(present[..., ::-1], axis=-1)[..., ::-1]


def _rows_to_write(present: np.ndarray, has_e0: np.ndarray) -> np.ndarray:
    """Each population's own years, and enough empty ones for the panel to keep its shape."""
    rows = _span(present)
    rows[~(rows | has_e0).any(axis=1), 0] = True
    for edge in (0, -1):
        rows[rows.any(axis=1).argmax(), edge] |= not (rows | has_e0)[:, edge].any()
    return rows


def _age_labels(ages: np.ndarray, widths: np.ndarray) -> np.ndarray:
    if (widths == 1).all() and (np.diff(ages) == 1).all():
        return ages
    # Bare ages 60, 65, 70 would be read back as bands.
    apart = np.append(np.diff(ages) > widths[:-1], False) & (widths == 1)
    labels = zip(ages, widths, apart, strict=True)
    return np.array([f"{age}-{age}" if far else age_label(age, n) for age, n, far in labels])


def _table(rows: pd.DataFrame) -> list[str]:
    table = [["Population", "Years", "Holds", "Cells", "Masked"]]
    for row in rows.to_dict("records"):
        years = "" if pd.isna(row["first_year"]) else f"{row['first_year']}-{row['last_year']}"
        counts = [f"{row[name]:,}" if row["cells"] else "" for name in ("cells", "masked")]
        table.append([row["population"], years, row["holds"], *counts])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    layout = "  ".join(f"{{:{side}{n}}}" for side, n in zip("<<<>>", widths, strict=True))
    return [layout.format(*row).rstrip() for row in table]


def _faults(
    panel: xr.Dataset, deaths: np.ndarray, exposure: np.ndarray, e0: np.ndarray
) -> Iterator[str]:
    years = panel["year"].values
    counted = _given(deaths, exposure).any(axis=1)
    present = counted if counted.any() else ~np.isnan(e0)
    if not present.any():
        yield "no data"
    if (gaps := _span(present) & ~present).any():
        yield f"a gap, with no data in {runs(years[gaps])}"
    if (odd := (e0 < 5) | (e0 > 100)).any():
        yield f"implausible life expectancy in {runs(years[odd])}"
    if not counted.any():
        return
    if np.isnan(exposure).all() or np.isnan(deaths).all():
        has, lacks = ("deaths", "exposure") if np.isnan(exposure).all() else ("exposure", "deaths")
        yield f"{has} without {lacks} throughout; give both to fit a model"
        return
    ages = panel["age"].values
    for what, cells in _odd_cells(deaths, exposure, ages).items():
        if count := int((cells := cells & counted[:, None]).sum()):
            where = f"age {runs(ages[cells.any(axis=0)])}; {_few(years[cells.any(axis=1)])}"
            yield f"{what} in {count_of(count, 'cell')} ({where})"
    if (never := (np.nansum(deaths, axis=0) == 0) & (exposure > 0).any(axis=0)).any():
        yield f"no deaths in any year at age {runs(ages[never])}"
    last, before = np.nansum(deaths[:, -1]), np.nansum(deaths[:, -2:-1])
    if (
        len(ages) > 1
        and ages[-1] >= 85
        and np.isfinite(panel["age_width"][-1])
        and (last > 1.5 * before + _ENOUGH_DEATHS)
    ):
        yield f"age {ages[-1]} has far more deaths than the one before; if open, write {ages[-1]}+"


def _few(years: np.ndarray) -> str:
    return listing(years) if len(years) <= 3 else f"{len(years)} years of {years[0]}-{years[-1]}"


def _odd_cells(deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray) -> dict[str, np.ndarray]:
    rate = np.divide(deaths, exposure, out=np.full(deaths.shape, np.nan), where=exposure > 0)
    enough = deaths >= _ENOUGH_DEATHS
    too_high = (rate > np.where(ages < 80, 1, 3)) & (enough | (ages < 80) & (exposure >= 5))
    # Far below the lowest rates ever seen, which are about 0.002 at 60 and 0.02 at 80.
    lowest = np.select([ages >= 80, ages >= 60], [1e-3, 1e-4], 1e-6)
    too_low = (rate < lowest) & (exposure * lowest >= _ENOUGH_DEATHS / 10) | (
        rate < lowest
    ) & enough
    sudden = np.zeros(deaths.shape, dtype=bool)
    around = np.stack([rate[:-2], rate[2:]])
    expected = around.min(axis=0) * exposure[1:-1]
    sudden[1:-1] = (rate[1:-1] > _SUDDEN_FACTOR * around.max(axis=0)) & (expected >= _ENOUGH_DEATHS)
    sudden[1:-1] |= (deaths[1:-1] * _SUDDEN_FACTOR < expected) & (expected >= 2 * _ENOUGH_DEATHS)
    return {
        "missing values": np.isnan(deaths) & ~(exposure == 0) | np.isnan(exposure) & (deaths == 0),
        "deaths without exposure": (deaths > 0) & ~(exposure > 0),
        "zero exposure": (exposure == 0) & ~(deaths > 0),
        "zero deaths": (deaths == 0) & (exposure > 0),
        "implausibly high rates": too_high,
        "implausibly low rates": too_low,
        f"rates {_SUDDEN_FACTOR} times above or below both neighbouring years": sudden,
    }
