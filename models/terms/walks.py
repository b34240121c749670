"""Random walks: plain, or drawn to a level."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import InputError
from bayesmort.models.distributions.priors import POSITIVE, SIGNED_UNIT, UNIT, Priors
from bayesmort.models.distributions.walk import latent_walk, simulate_walk
from bayesmort.models.terms.cells import ROWS, Cells
from bayesmort.models.terms.damped import autoregression
from bayesmort.models.terms.effects import Pairs, Process, Slot, Start, column
from bayesmort.models.terms.graph import Graph


@dataclass(frozen=True)
class WalkProcess(Process):
    """Unless it is constrained, its first value has a prior; if it is, it starts from 0.

    Attributes:
        free: The name of the free variable that holds its later values.
    """

    _: KW_ONLY
    free: str | None = None

    takes_unit = True

    @property
    def series(self) -> str:
        return self.free or f"{self.name}_{'later' if self.degree < 0 else 'walk'}"

    @property
    def first(self) -> str:
        return f"{self.name}_first"

    def _first_prior(self, slot: Slot) -> Priors:
        usual = slot.pattern.usual if slot.pattern else -4
        first = {self.first: f"Normal({usual}, {2 / slot.size:.2g})"}
        return Priors(**first) if self.degree < 0 else Priors()

    def _create(self, graph: Graph, slot: Slot, **moves: TensorVariable | float) -> TensorVariable:
        if slot.dims:
            raise InputError(f"{self.name} takes one pattern by age; for several use DampedDrift.")
        rows, times = graph.cells.rows(self.by), graph.cells.labels(slot.axis)
        dims = graph.dim(ROWS[self.by], rows), graph.dim(f"later_{slot.axis}", times[1:])
        first = pt.zeros(len(rows))
        if self.degree < 0:
            first = pt.atleast_1d(graph.prior(self.first, self.by))
        series = latent_walk(self.series, first, pt.as_tensor(times), dims=dims, **moves)
        return self.report(series, graph, slot)

    def _start(self, series: np.ndarray, cells: Cells, slot: Slot) -> tuple:
        """The free variables of the series, its drift and its sigma."""
        has_data = cells.weights(self.by, slot.axis) > 0
        filled, *moves = rough_walk(series[:, 0] / slot.unit, has_data, 0.1 / slot.size)
        start: Start = {self.first: filled[:, 0], self.series: filled[:, 1:]}
        if self.degree >= 0:
            start = {self.series: filled[:, 1:] - filled[:, :1]}
        return start, *moves


@dataclass(frozen=True)
class RandomWalk(WalkProcess):
    """Δ[t] = drift + sigma · noise. Without its trend, it has no drift.

    The parameters of ``kappa2`` are ``drift2`` and ``sigma2``, and those of another name such as
    ``delta`` are ``drift_delta`` and ``sigma_delta``.

    Attributes:
        given: An earlier random walk of the model, with whose steps its own correlate at ``rho``.
    """

    _: KW_ONLY
    given: str | None = None

    def key(self, parameter: str, of: str | None = None) -> str:
        """The name of a parameter of this walk, or of the walk that is named."""
        name = of or self.name
        if (parameter, name) == ("rho", "kappa2") or name == "K":  # as the literature has them
            return parameter
        is_kappa = name.rstrip("0123456789") == "kappa"
        return parameter + (name.removeprefix("kappa") if is_kappa else f"_{name}")

    @property
    def _parameters(self) -> tuple[str, ...]:
        return ("drift", "sigma") if self.degree < 1 else ("sigma",)

    @property
    def headline(self) -> tuple[str, ...]:
        return tuple(map(self.key, (*self._parameters, *(["rho"] if self.given else []))))

    def priors(self, slot: Slot) -> Priors:
        usual = {
            "drift": f"Normal(0, {0.05 / slot.size:.2g})",
            "sigma": (f"LogNormal({-3.7 - np.log(slot.size):.1f}, 0.7)", POSITIVE),
        }
        own = {self.key(name): usual[name] for name in self._parameters}
        if self.given:
            own[self.key("rho")] = ("Beta(3, 3)", SIGNED_UNIT)
        return self._first_prior(slot).extended(**own)  # type: ignore[arg-type]

    def _free(self, parameter: str, slot: Slot) -> str:
        return self.key(parameter) + ("" if slot.unit == 1 else "_per_age")

    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        moves: dict[str, TensorVariable | float] = {"drift": 0.0}
        for name in self._parameters:
            moves[name] = value = graph.prior(self.key(name), self.by, self._free(name, slot))
            if slot.unit != 1:
                graph.report(self.key(name), pt.atleast_1d(value * slot.unit), self.by)
        if self.given:
            model, rho = pm.modelcontext(None), graph.prior(self.key("rho"), self.by)
            drift, sigma = (
                pt.atleast_1d(model.named_vars.get(self.key(name, self.given), 0.0))[:, None]
                for name in ("drift", "sigma")
            )
            surprise = (pt.diff(pt.atleast_2d(model[self.given])) - drift) / sigma
            share = pt.atleast_1d(rho * moves["sigma"])[:, None]
            moves["drift"] = pt.atleast_1d(moves["drift"])[:, None] + share * surprise
            moves["sigma"] = moves["sigma"] * (1 - rho**2) ** 0.5
        return self._create(graph, slot, **moves)

    def extend(
        self, posterior: xr.Dataset, past: np.ndarray, horizon: int, rng: np.random.Generator
    ) -> np.ndarray:
        drift, sigma = (column(posterior, self.key(name)) for name in ("drift", "sigma"))
        if self.degree >= 1 and self.series in posterior:
            # Another term took the trend, which was partly chance; the future does not repeat it.
            drift = np.diff(past[:, :, 0, -2:] - posterior[self.series].to_numpy()[..., -2:])
        if self.given:
            rho, lead = column(posterior, self.key("rho")), posterior[self.given]
            ahead = posterior[f"{self.given}_ahead"].to_numpy()
            steps = np.diff(ahead, prepend=lead[..., -1:]).reshape(len(past), -1, horizon)
            usual, size = (column(posterior, self.key(n, self.given)) for n in ("drift", "sigma"))
            drift, sigma = drift + rho * sigma * (steps - usual) / size, sigma * (1 - rho**2) ** 0.5
        return simulate_walk(rng, past[:, :, 0], horizon, drift=drift, sigma=sigma)[:, :, None]

    def start(self, series: np.ndarray, cells: Cells, slot: Slot) -> Start:
        start, drift, sigma = self._start(series, cells, slot)
        return start | {self._free("drift", slot): drift, self._free("sigma", slot): sigma}

    def estimate(self, series: xr.DataArray, others: xr.Dataset) -> Pairs:
        axis = str(series.dims[-1])
        steps = series.diff(axis)
        count = steps.count(axis)
        count = count.where(count > 1)
        drift = steps.sum(axis) / count
        sigma = (((steps - drift) ** 2).sum(axis) / count) ** 0.5
        pairs = {
            self.key("drift"): (drift, sigma / count**0.5),
            self.key("sigma"): (sigma, sigma / (2 * count) ** 0.5),
        }
        if self.given:
            rho = xr.corr(steps, others[self.given].diff(axis), axis)
            pairs[self.key("rho")] = (rho, (1 - rho**2) / count**0.5)
        return pairs


@dataclass(frozen=True)
class Returning(WalkProcess):
    """Li and Lee's AR(1): y[t] = intercept + phi · y[t−1] + own_sigma · noise."""

    headline = ("phi", "own_sigma")

    def priors(self, slot: Slot) -> Priors:
        return self._first_prior(slot).extended(
            phi=("Beta(6, 2)", UNIT),
            intercept="Normal(0, 0.05)",
            own_sigma=("LogNormal(-4, 0.7)", POSITIVE),
        )

    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        phi, sigma = graph.prior("phi", self.by), graph.prior("own_sigma", self.by)
        drift = graph.prior("intercept", self.by, "first_intercept")
        series = self._create(graph, slot, drift=drift, sigma=sigma, reversion=1 - phi)
        graph.report("intercept", drift + (1 - phi) * series[:, 0, 0], self.by)
        return series

    def extend(
        self, posterior: xr.Dataset, past: np.ndarray, horizon: int, rng: np.random.Generator
    ) -> np.ndarray:
        drift, phi, sigma = (column(posterior, name) for name in ("intercept", *self.headline))
        moves = {"drift": drift, "reversion": 1 - phi, "sigma": sigma}
        return simulate_walk(rng, past[:, :, 0], horizon, **moves)[:, :, None]

    def start(self, series: np.ndarray, cells: Cells, slot: Slot) -> Start:
        start, _, sigma = self._start(series, cells, slot)
        return start | {"phi": 0.9, "first_intercept": -0.1 * series[:, 0, 0], "own_sigma": sigma}

    def estimate(self, series: xr.DataArray, others: xr.Dataset) -> Pairs:
        pairs = autoregression(series, has_intercept=True)
        return dict(zip(("phi", "own_sigma", "intercept"), pairs, strict=True))


def rough_walk(series: np.ndarray, has_data: np.ndarray, largest: float = 0.1) -> tuple:
    """Starting values for walks (row, year): the series through its gaps, drift and sigma."""
    time, rows = np.arange(series.shape[1]), zip(series, has_data, strict=True)
    steps = np.diff(filled := np.array([np.interp(time, time[ok], row[ok]) for row, ok in rows]))
    return filled, steps.mean(axis=1), steps.std(axis=1).clip(largest / 50, largest)
