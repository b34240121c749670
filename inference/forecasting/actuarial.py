"""Life expectancy, survival and rates of improvement, for each forecast path.

Life expectancy follows HMD's life tables. Survival, q and annuities take the force of mortality
to be constant within each age group and calendar year, so that they agree with one another.
A cohort is those of an exact age on 1 January: k years on, they meet m(age + k, year + k).
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import life_tables
from bayesmort.data.arguments import is_number
from bayesmort.data.errors import DataWarning, InputError, UnsupportedDataError, warn_caller
from bayesmort.data.labels import quoted, runs
from bayesmort.data.panel import usable
from bayesmort.data.readers.reader import to_panel
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.fitted import fitted
from bayesmort.inference.forecasting.path_rates import EVERY, PathRates, blocks, lazy


def life_expectancy(
    source: xr.Dataset | pd.DataFrame | Fit, age: int | None = None, kind: str = "period"
) -> xr.DataArray:
    """Life expectancy in years, on (sample, population, year), by HMD's life tables.

    Args:
        source: Paths; a fit, which stands for its ``fitted`` paths; or an observed panel, whose
            result has no ``sample``. Paths of the record give the record.
        age: By default the first age.
        kind: ``"period"`` uses each year's rates. ``"cohort"`` follows those aged ``age`` in each
            year from which the paths run on until they are 110.
    """
    check_kind(kind)
    source = fitted(source) if isinstance(source, Fit) else source
    if not is_paths(source):
        return _without_rates(source, age, kind)
    rates = PathRates(source)
    age = rates.check_age(age)
    values, years = (_cohort_expectancy if kind == "cohort" else _period_expectancy)(rates, age)
    about = _about(kind.capitalize(), age) | {"kind": kind}
    result = rates.label(values, ("year",), {"year": years}, "life_expectancy", **about)
    return rates.as_selected(result, "year")


def is_paths(source: Any) -> bool:
    """Whether it is meant as paths of rates, and not as a panel."""
    return isinstance(source, xr.DataArray) or (isinstance(source, xr.Dataset) and "rate" in source)


def observed_panel(source: Any) -> xr.Dataset:
    """The panel behind a direct life table, with a warning if its deaths are very few."""
    if not isinstance(source, xr.Dataset | pd.DataFrame):
        raise InputError(
            f"Expected a panel, a fit or forecast paths, and this is a {type(source).__name__}. "
            "Read files with bayesmort.read(), and open a fit with bayesmort.load()."
        )
    panel = to_panel(source)
    with contextlib.suppress(UnsupportedDataError):  # it may hold published values alone
        if caution := life_tables.few_deaths_caution(panel):
            warn_caller(caution, DataWarning)
    return panel


def cohort_rates(paths: xr.Dataset, age: int, year: int | None = None) -> xr.DataArray:
    """The death rates that those aged ``age`` in ``year`` meet, on (sample, population, age).

    They run to 110, or for as long as the paths do. ``year`` is by default the first.
    """
    rates = PathRates(paths)
    age, year = rates.check_age(age), rates.check_year(year)
    length = min(rates.years_of_age(age), rates.years_ahead(year))
    values = rates.empty(length)
    for population in range(rates.sizes["population"]):
        values[:, population] = forces(rates, population, age, year, "cohort", length)
    return rates.label(
        values,
        ("age",),
        _along(age, year, "cohort", length),
        "cohort_rate",
        long_name=f"Death rate of those aged {age} in {year}",
        units="per person-year",
        age=age,
    )


def survival(
    paths: xr.Dataset, age: int, year: int | None = None, kind: str = "cohort"
) -> xr.DataArray:
    """The chance that someone aged ``age`` at the start of ``year`` reaches each later age.

    It is exp(−Σ m), on (sample, population, age), and runs to 110 or for as long as the paths do.
    ``kind="period"`` uses the rates of ``year`` throughout.
    """
    check_kind(kind)
    rates = PathRates(paths)
    age, year = rates.check_age(age), rates.check_year(year)
    length = rates.years_of_age(age) - (not rates.unclosed)
    if kind == "cohort":
        length = min(length, rates.years_ahead(year))
    values = rates.empty(length + 1)
    for population in range(rates.sizes["population"]):
        values[:, population] = surviving(forces(rates, population, age, year, kind, length))
    return rates.label(
        values,
        ("age",),
        _along(age, year, kind, length + 1),
        "survival",
        long_name=f"{kind.capitalize()} survival from age {age} in {year}",
        units="probability",
        age=age,
        kind=kind,
    )


def death_rates(paths: xr.Dataset) -> xr.DataArray:
    """The central death rates of the life table, which runs to 110+ where it can be closed.

    They are the paths' ``rate`` wherever data inform it, and are computed only for what is
    selected. ``attrs["closure"]`` says from which age they are on the closing curve.
    """
    rates = PathRates(paths)
    about = {"long_name": "Central death rate", "units": "per person-year"}
    return _as_selected(rates, _table(rates, rates.closed, rates.years, "rate", **about), "year")


def death_probabilities(paths: xr.Dataset) -> xr.DataArray:
    """q = 1 − exp(−n m), the chance of dying within each age group of n years; 1 if it is open.

    It is shaped like ``death_rates``, and computed only for what is selected.
    """
    rates = PathRates(paths)
    return _as_selected(rates, probabilities(rates), "year")


def probabilities(rates: PathRates) -> xr.DataArray:
    """q at every age of the table, with all four dimensions that the paths may have."""
    widths = rates.table_widths

    def compute(sample: Any, population: Any, year: Any, age: np.ndarray) -> np.ndarray:
        m, is_open = rates.closed(sample, population, year, age), np.isinf(widths[age])
        q = -np.expm1(m * -np.where(is_open, 1.0, widths[age]))
        q[..., is_open] = 1.0
        return q

    span = "a year" if np.isin(widths, (1, np.inf)).all() else "the age group"
    about = {"long_name": f"Probability of dying within {span}", "units": "probability"}
    return _table(rates, compute, rates.years, "qx", **about)


def improvement_rates(paths: xr.Dataset) -> xr.DataArray:
    """1 − m(age, year) / m(age, year − 1), which is positive when mortality falls.

    It is of ``death_rates`` from their second year, and is computed only for what is selected.
    """
    rates = PathRates(paths)
    before = pd.Index(rates.years).get_indexer(pd.Index(rates.years - 1))
    later = np.flatnonzero(before >= 0)
    if not len(later):
        raise InputError(
            f"An improvement rate needs two years in a row, and the paths have {runs(rates.years)}."
            " Select the year afterwards."
        )

    def compute(sample: Any, population: Any, year: np.ndarray, age: Any) -> np.ndarray:
        needed, order = np.unique([later[year], before[later[year]]], return_inverse=True)
        m, (now, last) = rates.closed(sample, population, needed, age), order.reshape(2, -1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return 1 - m[:, :, now] / m[:, :, last]

    about = {
        "long_name": "Fall in the death rate since the year before",
        "units": "fraction a year",
    }
    return _as_selected(rates, _table(rates, compute, rates.years[later], "improvement", **about))


def _table(
    rates: PathRates, compute: Callable[..., np.ndarray], years: np.ndarray, name: str, **attrs: str
) -> xr.DataArray:
    shape = (rates.sizes["sample"], rates.sizes["population"], len(years), len(rates.table_ages))
    coords = {"year": years, "age": rates.table_ages, "age_width": ("age", rates.table_widths)}
    return rates.label(lazy(shape, compute), ("year", "age"), coords, name, **attrs)


def _as_selected(rates: PathRates, table: xr.DataArray, *dims: str) -> xr.DataArray:
    """Where the oldest ages were selected away, a curve does not stand in for them."""
    if any(own.is_cut for own in rates.closures):
        table = table.isel(age=slice(len(rates.ages)))
    return rates.as_selected(table, "age", *dims)


def check_kind(kind: str) -> None:
    if not isinstance(kind, str) or kind not in ("period", "cohort"):
        raise InputError(f"kind must be period or cohort, not {kind!r}.")


def forces(
    rates: PathRates, population: int, age: int, year: int, kind: str, length: int
) -> np.ndarray:
    """The force of mortality in each of the next ``length`` years of life, on (sample, k)."""
    if kind == "cohort" or not length:
        return rates.diagonals(EVERY, population, np.array([year]), age, length)[:, 0]
    groups = rates.groups(age + np.arange(length))
    rates.require_ages(population, groups)
    return rates.closed(EVERY, [population], rates.year_positions(year), groups)[:, 0, 0]


def surviving(force: np.ndarray) -> np.ndarray:
    """The share alive at the start of each year, and at the end of the last."""
    return np.exp(-np.cumulative_sum(force, axis=-1, include_initial=True))


def _along(age: int, year: int, kind: str, length: int) -> dict[str, Any]:
    k = np.arange(length)
    return {"age": age + k, "year": ("age", year + k) if kind == "cohort" else year}


def _about(adjective: str, age: int) -> dict[str, Any]:
    where = f"age {age}" if age else "birth"
    return {"long_name": f"{adjective} life expectancy at {where}", "units": "years", "age": age}


def _period_expectancy(rates: PathRates, age: int) -> tuple[np.ndarray, np.ndarray]:
    if rates.unclosed:
        raise rates.unclosed
    # Younger ages do not matter, except that the band 1-4 takes its a(x) from the infant rate.
    groups = np.flatnonzero(rates.table_ages >= (age if age >= 5 else 0))
    ages, widths = rates.table_ages[groups], rates.table_widths[groups]
    values = rates.empty(len(rates.years))
    for population, sex in enumerate(rates.sexes):
        rates.require_ages(population, groups[ages >= age])
        for part in blocks({dim: rates.sizes[dim] for dim in ("sample", "year")}, 4 * len(ages)):
            block = rates.closed(part["sample"], [population], part["year"], groups)[:, 0]
            at = part["sample"], population, part["year"]
            values[at] = life_tables.expectancy_from_rates(block, ages, widths, sex, age)
    return values, rates.years


def _cohort_expectancy(rates: PathRates, age: int) -> tuple[np.ndarray, np.ndarray]:
    length = rates.lifetime(age)
    starts = np.array([year for year in rates.years if rates.years_ahead(year) >= length])
    if not len(starts):
        rates.require_years(age, int(rates.years.min()), length)
    # A band's rate is the mean over the years spent in it. The open age is followed year by year.
    ages = np.union1d(rates.table_ages, np.arange(rates.table_ages[-1], age + length))
    ages = ages[ages >= age]
    spent = np.diff(ages, append=age + length)
    values = rates.empty(len(starts))
    for population, sex in enumerate(rates.sexes):
        for part in blocks({"sample": rates.sizes["sample"]}, len(starts) * length // 4):
            met = rates.diagonals(part["sample"], population, starts, age, length)
            met = np.add.reduceat(met, ages - age, axis=-1) / spent
            values[part["sample"], population] = life_tables.expectancy_from_rates(
                met, ages, np.append(spent[:-1], np.inf), sex, age
            )
    return values, starts


def _without_rates(source: xr.Dataset | pd.DataFrame, age: int | None, kind: str) -> xr.DataArray:
    """The life expectancy of an observed panel, or the record."""
    if kind == "cohort":
        raise UnsupportedDataError("Cohort life expectancy needs forecast paths of death rates.")
    if isinstance(source, xr.Dataset) and "record" in source:
        values, own, adjective = source["record"], int(source.attrs.get("age", 0)), "Record"
    else:
        values, own = _observed(source, age)
        adjective = "Period"
    if age is not None and not (is_number(age) and age == own):
        raise UnsupportedDataError(f"There is life expectancy at age {own} here, and not at {age}.")
    attrs = dict(source.attrs) | values.attrs | _about(adjective, own) | {"kind": kind}
    return values.rename("life_expectancy").assign_attrs(attrs)


def _observed(source: xr.Dataset | pd.DataFrame, age: int | None) -> tuple[xr.DataArray, int]:
    panel = observed_panel(source)
    if age is not None and not is_number(age):
        raise InputError(f"age must be a whole number, not {quoted(age)}.")
    published = [name for name in ("ex", "e0") if name in panel]
    try:
        usable(panel)
    except UnsupportedDataError:
        if not published:
            raise
        values, age = panel[published[0]], int(panel.attrs.get("age", 0))
    else:
        age = int(panel["age"][0]) if age is None else age
        values = life_tables.life_expectancy(panel, age)
    if isinstance(source, xr.Dataset):
        values = values.isel({dim: 0 for dim in values.dims if dim not in source.dims})
    return values.assign_attrs({k: panel.attrs[k] for k in ("sex", "source", "simulated")}), age
