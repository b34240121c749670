"""Processes about zero that forget their past: a damped drift, an AR(1), and a passing effect."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.models.distributions.damped import Damped, simulate_damped
from bayesmort.models.distributions.priors import POSITIVE, UNIT, Priors
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.effects import Pairs, Process, Slot, Start, column
from bayesmort.models.terms.graph import Graph

type Value = TensorVariable | np.ndarray | float


@dataclass(frozen=True)
class _Damped(Process):
    """A case of the law ``Damped``. Processes that name the same parameter share it.

    Attributes:
        sigma: The name of its scale; by default its own name and ``_sigma``.
        pooled: Whether all rows have one scale.
    """

    _: KW_ONLY
    sigma: str | None = None
    pooled: bool = False

    @abstractmethod
    def law(self, parameter: Callable[[str], Value]) -> dict[str, Value]:
        """The arguments of ``Damped``, from its parameters by name: for density and forecast."""

    @property
    def scale(self) -> str:
        return self.sigma or f"{self.name}_sigma"

    @property
    def series(self) -> str:
        return self.name if self.degree < 0 else f"{self.name}_free"

    def _is_pooled(self, parameter: str) -> bool:
        return self.pooled

    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        def parameter(key: str) -> TensorVariable:
            by = "all" if self._is_pooled(key) else self.by
            value = graph.shared_prior(key, by)
            return value if by == "all" or not slot.dims else value[:, None]

        times, law = graph.cells.labels(slot.axis), self.law(parameter)
        patterns = [graph.dim(dim, np.arange(1, slot.patterns + 1)) for dim in slot.dims]
        dims = (*graph.rows(self.by), *patterns, graph.dim(slot.axis, times))
        arguments = (law[name] for name in ("sigma", "damping", "reversion", "start"))
        free = Damped.create(self.series, np.zeros(len(times)), *arguments, dims=dims)
        series = free.reshape((len(graph.cells.rows(self.by)), slot.patterns, len(times)))
        if self.degree < 0:
            return series
        series = self.constrained(series, graph.cells, slot.axis)
        graph.report(self.name, series if patterns else series[:, 0], self.by, *patterns, slot.axis)
        return series

    def extend(
        self, posterior: xr.Dataset, past: np.ndarray, horizon: int, rng: np.random.Generator
    ) -> np.ndarray:
        with np.errstate(divide="ignore"):  # an estimated phi of 1 has no start, and needs none
            law = self.law(lambda key: column(posterior, key)[..., None].astype(past.dtype))
        law.pop("start")
        return simulate_damped(rng, past, horizon, **law)

    def start(self, series: np.ndarray, cells: Cells, slot: Slot) -> Start:
        return {self.series: series}


@dataclass(frozen=True)
class DampedDrift(_Damped):
    """y[t] = (1 − reversion) · y[t−1] + slope[t], slope[t] = damping · slope[t−1] + sigma · noise.

    Attributes:
        damping: The name of that parameter; by default its own name and ``_damping``.
        keeps_slope: Without it there is no damping, and the series is a plain walk.
        reversion: The name of that one. Without it, the series starts near 0 and never returns.
    """

    _: KW_ONLY
    pooled: bool = True
    damping: str | None = None
    keeps_slope: bool = True
    reversion: str | None = None

    @property
    def _damping(self) -> str:
        return self.damping or f"{self.name}_damping"

    def _is_pooled(self, parameter: str) -> bool:
        return self.pooled or parameter != self.scale

    def priors(self, slot: Slot) -> Priors:
        usual = (-5.8 if self.keeps_slope else -4.2) - np.log(slot.size)
        priors = {self.scale: (f"LogNormal({usual:.1f}, 0.4)", POSITIVE)}
        if self.keeps_slope:
            priors[self._damping] = ("Beta(36, 5)", UNIT)
        if self.reversion:
            priors[self.reversion] = ("Beta(3, 97)", UNIT)
        return Priors(**priors)

    def law(self, parameter: Callable[[str], Value]) -> dict[str, Value]:
        return {
            "sigma": parameter(self.scale),
            "damping": parameter(self._damping) if self.keeps_slope else 0.0,
            "reversion": parameter(self.reversion) if self.reversion else 0.0,
            "start": 0.15 if self.reversion else 0.01,
        }


@dataclass(frozen=True)
class Passing(_Damped):
    """y[t] = sigma · noise: each year's effect is gone in the next."""

    is_lasting = False

    def priors(self, slot: Slot) -> Priors:
        scale = f"LogNormal({-4.2 - np.log(slot.size):.1f}, 0.5)"
        return Priors(**{self.scale: (scale, POSITIVE)})

    def law(self, parameter: Callable[[str], Value]) -> dict[str, Value]:
        sigma = parameter(self.scale)
        return {"sigma": sigma, "damping": 0.0, "reversion": 1.0, "start": sigma}

    def estimate(self, series: xr.DataArray, others: xr.Dataset) -> Pairs:
        axis = str(series.dims[-1])
        sigma = (series**2).mean(axis) ** 0.5
        return {self.scale: (sigma, sigma / (2 * series.count(axis)) ** 0.5)}


@dataclass(frozen=True)
class AR1(_Damped):
    """y[t] = phi · y[t−1] + sigma · noise, stationary. For ``gamma`` they are ``gamma_phi`` and
    ``gamma_sigma``.

    A point estimate's series returns to its own least-squares line, which the constraints usually
    make 0. Its forecast is then the same wherever they put a level or a linear trend.
    """

    @property
    def phi(self) -> str:
        return f"{self.name}_phi"

    def priors(self, slot: Slot) -> Priors:
        scale = f"LogNormal({-4 - np.log(slot.size):.1f}, 0.7)"
        return Priors(**{self.phi: ("Beta(9, 1.5)", UNIT), self.scale: (scale, POSITIVE)})

    def law(self, parameter: Callable[[str], Value]) -> dict[str, Value]:
        phi, sigma = parameter(self.phi), parameter(self.scale)
        start = sigma / (1 - phi**2) ** 0.5
        return {"sigma": sigma, "damping": 0.0, "reversion": 1 - phi, "start": start}

    def extend(
        self, posterior: xr.Dataset, past: np.ndarray, horizon: int, rng: np.random.Generator
    ) -> np.ndarray:
        first, slope = (
            column(posterior, f"{self.name}_{p}")[..., None] for p in ("first", "slope")
        )
        known = past.shape[-1]
        line = first + slope * np.arange(known + horizon)
        return super().extend(posterior, past - line[..., :known], horizon, rng) + line[..., known:]

    def estimate(self, series: xr.DataArray, others: xr.Dataset) -> Pairs:
        axis = str(series.dims[-1])
        time = (series[axis] - series[axis][0]).where(series.notnull())
        slope = xr.cov(time, series, axis, ddof=0) / time.var(axis)
        first = (series - slope * time).mean(axis)
        phi, sigma, _ = autoregression(series - first - slope * time, has_intercept=False)
        line = {f"{self.name}_first": first, f"{self.name}_slope": slope}
        pairs = {name: (value, value * np.nan) for name, value in line.items()}
        return {self.phi: phi, self.scale: sigma} | pairs


def autoregression(
    series: xr.DataArray, has_intercept: bool
) -> tuple[tuple[xr.DataArray, xr.DataArray], ...]:
    """Least-squares phi, sigma and intercept with their errors. phi is held within [0, 1]."""
    axis = str(series.dims[-1])
    before = series.shift({axis: 1})
    before, now = before.where(series.notnull()), series.where(before.notnull())
    centred = before - before.mean(axis) if has_intercept else before
    count, spread = now.count(axis), (centred**2).mean(axis)
    phi = ((centred * now).mean(axis) / spread).clip(0, 1)
    residual = now - phi * before
    intercept = residual.mean(axis) if has_intercept else xr.zeros_like(phi)
    sigma = ((residual - intercept) ** 2).mean(axis) ** 0.5
    error = sigma / (count * spread) ** 0.5
    return (
        (phi, error.where((phi > 0) & (phi < 1))),
        (sigma, sigma / (2 * count) ** 0.5),
        (intercept, error * (before**2).mean(axis) ** 0.5),
    )
