"""Exact central exposure and deaths, by calendar year and age last birthday."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import limits
from bayesmort.data.panel import DIMS
from bayesmort.data.records import groups

DAYS_IN_A_YEAR = 365.25


def tabulate(lives: pd.DataFrame, population: np.ndarray, group: np.ndarray) -> xr.Dataset:
    """``groups.GROUPED`` on (population, year, age, group), of lives that have been observed.

    Each day from ``start`` up to, but not including, ``end`` counts at the age on that day. One
    born on 29 February is a year older on 1 March.
    """
    born, start, end = (lives[name].to_numpy("datetime64[D]") for name in ("born", "start", "end"))
    died, pension = lives["died"].to_numpy(), np.nan_to_num(lives["pension"].to_numpy())
    birthdays = _Birthdays(born)
    last_day = np.where(died, end, end - np.timedelta64(1, "D"))
    years = np.arange(_year(start).min(), _year(last_day).max() + 1)
    ages = np.arange(birthdays.age_on(start).min(), birthdays.age_on(last_day).max() + 1)
    shape = population.max() + 1, len(years), len(ages), group.max() + 1
    limits.check_cells(int(np.prod(shape)), "The book, by its groups,")
    sums = {name: np.zeros(shape) for name in groups.GROUPED}

    def add(name: str, rows: np.ndarray, year: Any, age: np.ndarray, values: Any) -> None:
        cells = population[rows], year - years[0], age - ages[0], group[rows]
        np.add.at(sums[name].reshape(-1), np.ravel_multi_index(cells, shape), values)

    def expose(rows: np.ndarray, year: Any, age: np.ndarray, days: np.ndarray) -> None:
        names = groups.EXPOSURE, groups.EXPOSURE_AMOUNT, groups.EXPOSURE_SQUARED
        for power, name in enumerate(names):
            add(name, rows, year, age, days / DAYS_IN_A_YEAR * pension[rows] ** power)

    for year in years:
        first, last = (np.array([year, year + 1]) - 1970).astype("datetime64[Y]")
        birthday, age = birthdays.in_year(year), year - birthdays.year
        for since, until, aged in ((first, birthday, age - 1), (birthday, last, age)):
            days = (np.minimum(end, until) - np.maximum(start, since)).astype(int)
            rows = np.flatnonzero(days > 0)
            expose(rows, year, aged[rows], days[rows])

    rows = np.flatnonzero(died)
    year, age = _year(end[rows]), birthdays.age_on(end)[rows]
    add(groups.DEATHS, rows, year, age, 1.0)
    add(groups.DEATHS_AMOUNT, rows, year, age, pension[rows])
    # One who dies on a birthday may be alone at that age, and a cell with no exposure would be
    # left out with its death. It gets the half day that was lived in it.
    exposure = sums[groups.EXPOSURE].sum(axis=-1)
    alone = exposure[population[rows], year - years[0], age - ages[0]] == 0
    expose(rows[alone], year[alone], age[alone], np.full(alone.sum(), 0.5))

    variables = {name: ((*DIMS, groups.GROUP), values) for name, values in sums.items()}
    return xr.Dataset(variables, {"year": years, "age": ages})


class _Birthdays:
    def __init__(self, born: np.ndarray) -> None:
        months = born.astype("datetime64[M]")
        self.year, self.month, self.day = _year(born), months.astype(int) % 12, born - months

    def in_year(self, year: np.ndarray) -> np.ndarray:
        return (12 * (year - 1970) + self.month).astype("datetime64[M]") + self.day

    def age_on(self, day: np.ndarray) -> np.ndarray:
        return _year(day) - self.year - (day < self.in_year(_year(day)))


def _year(day: np.ndarray) -> np.ndarray:
    return day.astype("datetime64[Y]").astype(int) + 1970
