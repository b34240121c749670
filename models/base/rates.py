"""Death rates of many paths, computed only for the part that is asked for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesmort.data.limits import check_memory
from bayesmort.models.distributions.gamma_noise import multiply_by_gamma

DIMS = ("sample", "population", "year", "age")
_CELLS_AT_A_TIME = 2**17  # which stay in the processor's cache
_LEAST_VARIANCE = 1e-30


@dataclass(frozen=True, eq=False)
class Factors:
    """log m = level + Σ loading · index, each a labelled array with a ``sample`` dimension.

    Levels and loadings vary by age and indices by year. A term may have one further
    dimension, in both its loading and its index, which is summed over.

    Attributes:
        cohort: One more term: a loading, and an effect of the cohorts that ``years`` hold.
        offset: Added as it is, and the same in every sample; on (population, year, age).
    """

    level: xr.DataArray
    terms: tuple[tuple[xr.DataArray, xr.DataArray], ...]
    cohort: tuple[xr.DataArray, xr.DataArray] | None = None
    years: xr.DataArray | None = None
    offset: np.ndarray | None = None

    def log_rate(self) -> xr.DataArray:
        """All of it at once; select first when it is large."""
        total = self.level
        for loading, index in self.terms:
            total = total + xr.dot(loading, index, dim=[d for d in index.dims if d not in DIMS])
        if self.cohort and self.years is not None:
            reach, effect = self.cohort
            total = total + reach * effect.sel(cohort=self.years - reach["age"]).drop_vars("cohort")
        return total if self.offset is None else total + xr.DataArray(self.offset, dims=DIMS[1:])

    def mean(self, shape: tuple[int, ...]) -> np.ndarray:
        """The mean log rate over the samples, on (population, year, age)."""
        return _Rates(self, shape, None, 0).mean_log()


class _Rates(BackendArray):
    def __init__(
        self, factors: Factors, shape: tuple[int, ...], dispersion: xr.DataArray | None, seed: int
    ) -> None:
        self.shape, self.dtype, self.seed = shape, np.dtype(float), seed
        self.level = self._spread(factors.level, "age")[:, :, 0]
        self.terms = [(self._spread(b, "age"), self._spread(k, "year")) for b, k in factors.terms]
        self.cohort, self.offset = None, factors.offset
        if factors.cohort:
            reach, effect = factors.cohort
            self.cohort = (
                self._spread(reach, "age")[:, :, 0],
                self._spread(effect, "cohort")[:, :, 0],
            )
        self.variance = None if dispersion is None else self._spread(dispersion**2, "age")[:, :, 0]

    def _spread(self, values: xr.DataArray, last: str) -> np.ndarray:
        """A view on (sample, population, term, last), copying nothing."""
        term = next((dim for dim in values.dims if dim not in (*DIMS, last)), "term")
        sizes = {term: 1} | dict(zip(DIMS, self.shape, strict=True)) | dict(values.sizes)
        order = ("sample", "population", term, last)
        return values.variable.set_dims({dim: sizes[dim] for dim in order}).to_numpy()

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._compute)

    def _compute(self, key: tuple) -> np.ndarray:
        chosen = [np.arange(n)[k] for n, k in zip(self.shape, key, strict=True)]
        samples, populations, years, ages = map(np.atleast_1d, chosen)
        shape = (len(samples), len(populations), len(years), len(ages))
        check_memory(8 * int(np.prod(shape)), "These forecast rates (select fewer first)")
        rates = np.empty(shape)
        step = max(_CELLS_AT_A_TIME // max(len(years) * len(ages), 1), 1)
        for n, c in enumerate(populations):
            for first in range(0, len(samples), step):
                some = slice(first, first + step)
                rates[some, n] = self._block(samples[some], c, years, ages)
        return rates.reshape([len(k) for k in chosen if k.ndim])

    def _block(
        self, samples: np.ndarray, c: int, years: np.ndarray, ages: np.ndarray
    ) -> np.ndarray:
        """One population's rates, on (sample, year, age)."""
        block = self._periods(samples, c, years, ages)
        if self.cohort:
            reach, effect = (x[samples, c] for x in self.cohort)
            block += reach[:, None, ages] * effect[:, self._cohorts(years, ages)]
        if self.offset is not None:
            block += self.offset[c][np.ix_(years, ages)]
        np.exp(np.minimum(block, 50, out=block), out=block)
        if self.variance is not None:
            self._add_noise(block, samples, c, years, ages)
        return block

    def _periods(
        self, samples: np.ndarray, c: int, years: np.ndarray, ages: np.ndarray
    ) -> np.ndarray:
        """The level and the period terms. Loadings that no sample changes share one product."""

        def picked(values: np.ndarray, places: np.ndarray) -> np.ndarray:
            """On (sample, term, place)."""
            return values[:, c][as_slice(samples)][..., as_slice(places)]

        total = picked(self.level[:, :, None], ages).astype(float)
        if fixed := [(b[0, c][:, ages], k) for b, k in self.terms if b.strides[0] == 0]:
            index = np.concatenate([picked(k, years).mT for _, k in fixed], axis=2, dtype=float)
            total = np.tensordot(index, np.concatenate([b for b, _ in fixed]), 1) + total
        for loading, own in self.terms:
            if loading.strides[0]:
                total = picked(own, years).mT @ picked(loading, ages).astype(float) + total
        return total if self.terms else total.repeat(len(years), axis=1)

    def _cohorts(self, years: np.ndarray, ages: np.ndarray) -> np.ndarray:
        return years[:, None] + self.shape[3] - 1 - ages

    def mean_log(self) -> np.ndarray:
        count, populations, *rest = self.shape
        years, ages = map(np.arange, rest)
        mean = np.zeros((populations, *rest))
        for c in range(populations):
            for loading, index in [(self.level[:, :, None], np.ones((1, 1, 1, 1))), *self.terms]:
                own = loading[:, c], index[:, min(c, index.shape[1] - 1)]
                if loading.strides[0] == 0 or len(index) == 1:  # one factor does not vary
                    mean[c] += own[1].mean(axis=0, dtype=float).T @ own[0].mean(axis=0, dtype=float)
                else:
                    mean[c] += np.tensordot(own[1], own[0], ((0, 1), (0, 1))) / count
            if self.cohort:
                reach, effect = (x[:, c] for x in self.cohort)
                mean[c] += (effect.T @ reach / count)[self._cohorts(years, ages), ages]
        return mean if self.offset is None else mean + self.offset

    def _add_noise(
        self, block: np.ndarray, samples: np.ndarray, c: int, years: np.ndarray, ages: np.ndarray
    ) -> None:
        """Each cell has a key of its own, so a rate is the same however it is selected."""
        assert self.variance is not None
        variance = np.ascontiguousarray(self.variance[as_slice(samples), c][:, ages], float)
        cells = ((c << 20) + years[:, None] << 20) + ages
        rows = np.uint64(self.seed) + samples.astype(np.uint64)
        multiply_by_gamma(block, variance.clip(_LEAST_VARIANCE), rows, cells.astype(np.uint64))


def as_slice(places: Any) -> Any:
    """Positions that follow one another as a slice, which needs no copy; others as they are."""
    is_run = not isinstance(places, slice) and len(places) and (np.diff(places) == 1).all()
    return slice(places[0], places[-1] + 1) if is_run else places


def lazy_rates(
    factors: Factors, shape: tuple[int, ...], dispersion: xr.DataArray | None, seed: int
) -> xr.Variable:
    """Rates on ``DIMS``, with gamma noise of standard deviation ``dispersion`` if given."""
    array = indexing.LazilyIndexedArray(_Rates(factors, shape, dispersion, seed))
    return xr.Variable(DIMS, array, attrs={"long_name": "central death rate"})
