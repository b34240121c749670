"""Reading the death rates of forecast paths a block at a time."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesmort.data import kannisto
from bayesmort.data.arguments import is_number
from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.data.kannisto import LAST_AGE
from bayesmort.data.labels import age_range, runs
from bayesmort.data.life_tables import closed_ages
from bayesmort.data.limits import check_memory
from bayesmort.data.panel import UNNAMED, sexes
from bayesmort.inference.forecasting import closure
from bayesmort.inference.forecasting.given_paths import as_paths
from bayesmort.models.base.rates import DIMS, as_slice

BLOCK_CELLS = 2**22
EVERY = slice(None)
PATH_YEARS_AT_A_TIME = 4000
"""Each reading has a fixed cost, so few paths are read several years at a time."""


def blocks(sizes: Mapping[Any, int], cells_each: int) -> Iterator[dict[Any, slice]]:
    """Slices that tile ``sizes``, each of about ``BLOCK_CELLS``; the first are split first."""
    room, steps = max(BLOCK_CELLS // max(cells_each, 1), 1), {}
    for dim in reversed(list(sizes)):
        steps[dim] = max(min(sizes[dim], room), 1)
        room //= steps[dim]
    for starts in itertools.product(*(range(0, sizes[dim], steps[dim]) for dim in sizes)):
        yield {dim: slice(n, n + steps[dim]) for dim, n in zip(sizes, starts, strict=True)}


class PathRates:
    """The ``rate`` of some paths, as if it still had the dimensions that ``.sel`` took away.

    Attributes:
        table_ages: The lower bounds of the age groups once the table is closed, if it can be.
        unclosed: Why it cannot be; None if it can.
    """

    def __init__(self, paths: xr.Dataset) -> None:
        self.paths = paths = as_paths(paths)
        self.rate, self.attrs = paths["rate"], dict(paths.attrs)
        self.sizes = {dim: self.rate.sizes.get(dim, 1) for dim in DIMS}
        self.years, self.ages = (np.atleast_1d(self.rate[dim]) for dim in ("year", "age"))
        self.names = [str(n) for n in np.atleast_1d(self.rate.coords.get("population", UNNAMED))]
        self.widths, self.closures = closure.widths_of(self.rate), closure.closures_of(self.rate)
        self.sexes = np.broadcast_to(sexes(paths), len(self.closures))
        self.unclosed: UnsupportedDataError | None = None
        try:
            self.table_ages, self.table_widths = self._table()
        except UnsupportedDataError as error:
            self.table_ages, self.table_widths, self.unclosed = self.ages, self.widths, error
        self._shifts = closure.last_rate_shifts(self.rate)
        self._middles = kannisto.middles(self.table_ages, self.table_widths)

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        for name, own in zip(self.names, self.closures, strict=False):
            try:
                own.check()
            except UnsupportedDataError as error:
                if len(self.closures) == 1 or closure.INFORMED not in self.rate.coords:
                    raise
                raise UnsupportedDataError(f"{name}: {error} Select other populations.") from None
        return closed_ages(self.ages, self.widths, has_guide=True)

    @property
    def closure(self) -> str:
        """Where the closing curve starts, in words; empty if there is none."""
        starts = {name: own.start for name, own in zip(self.names, self.closures, strict=False)}
        return "" if self.unclosed else closure.describe(starts)

    def read(self, sample: Any, population: Any, year: Any, age: Any) -> np.ndarray:
        """Rates on all four dimensions, at positions given as slices or lists. It may be a view."""
        key = dict(zip(DIMS, map(as_slice, (sample, population, year, age)), strict=True))
        block = self.rate.variable.isel(key, missing_dims="ignore")
        block = xr.Variable(block.dims, np.asarray(block, dtype=float)).set_dims(DIMS)
        if block.size and np.fmin.reduce(block.values, axis=None) < 0:
            raise InputError("Some of the paths' rates are below 0, which no death rate can be.")
        absent = {dim: at for dim, at in key.items() if dim not in self.rate.dims}
        return block.isel(absent).to_numpy()

    def closed(self, sample: Any, population: Any, year: Any, groups: np.ndarray) -> np.ndarray:
        """As ``read``, for positions in ``table_ages``; it reads only the ages that they need.

        A rate that no data inform, and that the table cannot supply, is NaN.
        """

        def read(population: int, ages: np.ndarray) -> np.ndarray:
            return self.read(sample, [population], year, ages)

        shift = self._shifts[sample].reshape(-1, 1, 1)
        parts = [
            self.closures[c].rates(
                functools.partial(read, c), groups, self._middles, not self.unclosed, shift
            )
            for c in np.arange(len(self.closures))[population]
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def require_ages(self, population: int, groups: np.ndarray) -> None:
        """Refuse positions in ``table_ages`` at which ``closed`` has no rate."""
        own = self.closures[population]
        groups = groups if self.unclosed else groups[groups < own.size]
        if (lacking := own.lacking(groups)).any():
            raise UnsupportedDataError(
                f"The data of {self.names[population]} say too little of the death rates at ages "
                f"{runs(self.ages[groups[lacking]])}, which this needs. Choose an age above them, "
                "or other populations."
            )

    def check_age(self, age: Any) -> int:
        """An age at which a group starts; the first one for None."""
        if age is None:
            return int(self.ages[0])
        if not is_number(age) or age not in self.table_ages.tolist():
            raise UnsupportedDataError(
                f"The paths have ages {age_range(self.ages, self.widths)}, so age must be one of "
                f"{runs(self.table_ages)}, not {age!r}."
            )
        return int(age)

    def check_year(self, year: Any) -> int:
        """A year of the forecast; the first one for None."""
        if year is not None and (not is_number(year) or year not in self.years.tolist()):
            raise InputError(f"The paths have years {runs(self.years)}, and not {year!r}.")
        return int(self.years.min() if year is None else year)

    def lifetime(self, age: int) -> int:
        """How many years follow those aged ``age`` into the open age that ends the table."""
        if self.unclosed:
            raise self.unclosed
        return int(max(LAST_AGE, self.table_ages[-1])) - age + 1

    def years_of_age(self, age: int) -> int:
        """How many single ages in a row, from ``age``, have a rate."""
        if not self.unclosed:
            return self.lifetime(age)
        ages = np.arange(age, max(LAST_AGE, age) + 2)
        groups = self.groups(ages)
        has_rate = ages < (self.ages + np.where(np.isinf(self.widths), 0, self.widths))[groups]
        return int(np.append(has_rate[:-1], False).argmin())

    def years_ahead(self, year: int) -> int:
        """How many calendar years in a row, from ``year``, the paths have."""
        return int(np.isin(year + np.arange(len(self.years) + 1), self.years).argmin())

    def require_years(self, age: int, year: int, length: int) -> None:
        """Refuse to follow a cohort past the last year of the paths."""
        if self.years_ahead(year) < length:
            last = year + length - 1
            if self.attrs.get("fitted"):
                raise InputError(
                    f"Following those aged {age} in {year} to age {age + length - 1} needs every "
                    f"year to {last}, and the fitted paths have {runs(self.years)}. Join a "
                    'forecast to them: xarray.concat([past[["rate"]], future[["rate"]]], "year").'
                )
            first = int(self.attrs.get("origin", self.years.min() - 1)) + 1
            raise InputError(
                f"Following those aged {age} in {year} to age {age + length - 1} needs every year "
                f"to {last}, and the paths have {runs(self.years)}. Forecast with a horizon of "
                f"{last - first + 1} or more, and keep all of its years."
            )

    def groups(self, ages: np.ndarray) -> np.ndarray:
        """The position in ``table_ages`` of each single age."""
        return np.searchsorted(self.table_ages, ages, side="right") - 1

    def year_positions(self, year: int) -> np.ndarray:
        return np.flatnonzero(self.years == year)[:1]

    def diagonals(
        self, sample: slice, population: int, starts: np.ndarray, age: int, length: int
    ) -> np.ndarray:
        """The rates that those aged ``age`` in each year of ``starts`` meet: (sample, start, k)."""
        groups = self.groups(age + np.arange(length))
        self.require_ages(population, groups)
        result = np.empty((len(range(self.sizes["sample"])[sample]), len(starts), length))
        for year in np.unique(starts[:, None] + np.arange(length)):
            alive = np.flatnonzero((starts <= year) & (year < starts + length))
            k = year - starts[alive]
            rates = self.closed(sample, [population], self.year_positions(year), groups[k])
            result[:, alive, k] = rates[:, 0, 0]
        return result

    def empty(self, *sizes: int) -> np.ndarray:
        """Room for a result on (sample, population, ...)."""
        shape = (self.sizes["sample"], self.sizes["population"], *sizes)
        check_memory(8 * np.prod(shape, dtype=float), "This result")
        return np.empty(shape)

    def label(
        self, values: Any, dims: tuple[str, ...], coords: dict, name: str, **attrs: Any
    ) -> xr.DataArray:
        """A result on (sample, population, *dims), less those two if the paths lack them.

        Where the table has a closing curve, ``attrs`` say so: ``closure`` in words, and
        ``closed_from`` as the youngest age at which any population's starts.
        """
        names = ("sample", "population", "sex", "country")
        kept = {k: self.rate[k].variable for k in names if k in self.rate.coords}
        if self.closure:
            start = min(own.start for own in self.closures)
            attrs |= {"closure": self.closure, closure.START: start}
        variable = xr.Variable((*DIMS[:2], *dims), values)
        variable = variable.isel({dim: 0 for dim in DIMS[:2] if dim not in self.rate.dims})
        return xr.DataArray(variable, kept | coords, name=name).assign_attrs(self.attrs | attrs)

    def as_selected(self, result: xr.DataArray, *dims: str) -> xr.DataArray:
        """The result without those of ``dims`` that the paths lack."""
        return result.isel({dim: 0 for dim in dims if dim not in self.rate.dims})


class _Lazy(BackendArray):
    def __init__(self, shape: tuple[int, ...], compute: Callable[..., np.ndarray]) -> None:
        self.shape, self.dtype, self.compute = shape, np.dtype(float), compute

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._block)

    def _block(self, key: tuple) -> np.ndarray:
        chosen = [np.arange(n)[k] for n, k in zip(self.shape, key, strict=True)]
        samples, populations, years, ages = positions = [np.atleast_1d(k) for k in chosen]
        shape = [len(k) for k in positions]
        check_memory(8 * np.prod(shape, dtype=float), "These values (select fewer first)")
        result, sizes = np.empty(shape), {"population": shape[1], "year": shape[2]}
        for part in blocks(sizes, shape[0] * shape[3]) if result.size else ():
            c, t = part.values()
            result[:, c, t] = self.compute(samples, populations[c], years[t], ages)
        return result.reshape([len(k) for k in chosen if k.ndim])


def lazy(shape: tuple[int, ...], compute: Callable[..., np.ndarray]) -> Any:
    """An array on ``DIMS`` that calls ``compute`` with the positions that are asked for."""
    return indexing.LazilyIndexedArray(_Lazy(shape, compute))
