"""A penalised spline in age (Eilers and Marx 1996; Lang and Brezger 2004)."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import InputError
from bayesmort.models.distributions.priors import POSITIVE, Priors
from bayesmort.models.terms.ages import Age
from bayesmort.models.terms.cells import Cells, middles
from bayesmort.models.terms.effects import Start
from bayesmort.models.terms.graph import Graph
from bayesmort.models.terms.patterns import stretched_widths

_USUAL_FALL = 0.015  # of a period index, each year
_ROUGH_SIGMA = 0.1


class ConditionalScale(Transform):
    """Measures a normal variable in its standard deviation given data of this precision.

    So it is centred where the data pin it and non-centred where they do not, and under either
    sampler its scale makes no funnel. The model is the same whatever the precision.
    """

    name = "scaled"

    def __init__(self, precision: np.ndarray) -> None:
        self.precision = precision

    def _sd(self, rng: Any, size: Any, mean: Any, sigma: Any) -> TensorVariable:
        return (sigma**-2 + self.precision) ** -0.5

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return value / self._sd(*inputs)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return value * self._sd(*inputs)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.log(self._sd(*inputs))


@dataclass(frozen=True)
class Spline(Age):
    """A smooth ``Age``: cubic B-splines, whose coefficients' differences are normal.

        y[x] = y_level + y_slope · (x − usual age at death) + Σ_j B[j,x] · c[j]
        Δ^order c[j] ~ Normal(0, y_sigma)

    The data choose ``y_sigma``, and so how smooth it is. Age 0 lies apart from age 1.

    Attributes:
        spacing: Years of age between knots.
        order: 2 shrinks it towards a line; 1 towards a constant, and has no slope.
        pooled: Whether the rows are departures from an earlier term, with scales that they share:
            ``y_level_sd``, ``y_slope_sd`` and one ``y_sigma``.

    >>> list(Spline("own", pooled=True).priors("Normal(0, 1)"))
    ['own_level_sd', 'own_slope_sd', 'own_sigma']
    """

    _: KW_ONLY
    spacing: float = 5.0
    order: int = 2
    pooled: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order not in (1, 2) or not self.spacing >= 1:
            raise InputError(f"{self.name} takes an order of 1 or 2, and a spacing of 1 or more.")
        if self.unit_size:
            raise InputError(f"Give the spline {self.name} sums_to or at_reference, not unit_size.")

    @property
    def _lines(self) -> list[str]:
        """Its unpenalised parts. A constraint takes the level's place."""
        lines = [f"{self.name}_level", f"{self.name}_slope"][: self.order]
        return lines[1:] if self.is_constrained else lines

    def priors(self, default: str) -> Priors:
        level, slope, sigma = (f"{self.name}_{x}" for x in ("level", "slope", "sigma"))
        if not self.pooled:
            usual = {level: default, slope: "Normal(0, 0.1)"}
            lines = Priors(**{line: usual[line] for line in self._lines})
            return lines.extended(**{sigma: ("LogNormal(-3, 1)", POSITIVE)})
        usual = {level: "LogNormal(-2.3, 0.7)", slope: "LogNormal(-5.5, 0.7)"}
        scales = {f"{line}_sd": usual[line] for line in self._lines} | {sigma: "LogNormal(-4, 1)"}
        return Priors(**{key: (prior, POSITIVE) for key, prior in scales.items()})

    def shapes(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """On (shape, age): the lines, and the bends, whose coefficients are independent.

        All are orthogonal under a usual distribution of deaths, so the data tell them apart.
        """
        from scipy.interpolate import BSpline  # slow to import, and few models need it

        widths, ages = stretched_widths(cells.data), middles(cells.data)
        places = widths.cumsum() - widths / 2 - widths[0] / 2
        knots = np.arange(-3, places[-1] // self.spacing + 5)
        basis = BSpline.design_matrix(places / self.spacing, knots, 3).toarray()
        bends = basis @ np.linalg.pinv(np.diff(np.eye(basis.shape[1]), self.order, axis=0))

        shares = (ages - cells.labels("age")) * (np.exp(-(((ages - 80) / 20) ** 2) / 2) + 0.02)
        lines = (places - np.average(places, weights=shares)) ** np.arange(self.order)[:, None]
        bends -= lines.T @ (lines * shares @ bends / (lines**2 @ shares)[:, None])
        rotation = np.linalg.svd(np.sqrt(shares)[:, None] * bends, full_matrices=False)[2]
        bends = (rotation @ bends.T)[: max(len(ages) - self.order, 1)]
        return lines[1:] if self.is_constrained else lines, bends * np.copysign(1, bends[:, :1])

    def _precision(self, cells: Cells) -> np.ndarray:
        """The data's, on (row, age). With a constraint it is taken to multiply a period index."""
        deaths = cells.total(cells.deaths, self.by, "age")
        return (
            deaths * np.var(_USUAL_FALL * cells.labels("year")) if self.is_constrained else deaths
        )

    def create(self, graph: Graph) -> TensorVariable:
        cells, rows = graph.cells, graph.rows(self.by)
        lines, bends = self.shapes(cells)
        precision = self._precision(cells) if rows else self._precision(cells)[0]

        def about_zero(name: str, sd: Any, shapes: np.ndarray, *dims: str) -> TensorVariable:
            scaled = ConditionalScale(precision @ shapes.T**2)
            return pm.Normal(name, 0, sd, dims=(*rows, *dims) or None, default_transform=scaled)

        sigma = graph.prior(f"{self.name}_sigma", "all" if self.pooled else self.by)
        dim = graph.dim(f"{self.name}_bend", np.arange(1, len(bends) + 1))
        values = (
            pt.atleast_2d(about_zero(f"{self.name}_bends", sigma[..., None], bends, dim)) @ bends
        )
        for name, line in zip(self._lines, lines, strict=True):
            if self.pooled:
                size = about_zero(name, graph.prior(f"{name}_sd", "all"), line)
            else:
                size = graph.prior(name, self.by)
            values += size[..., None] * line
        if self.sums_to is not None:
            values = (values - values.mean(axis=1, keepdims=True) + self.sums_to) / self.unit(cells)
        elif self.at_reference is not None:
            values = values - values[:, [cells.reference]] + self.at_reference
        return graph.report(self.name, values, self.by, "age")

    def start(self, values: np.ndarray, cells: Cells) -> Start:
        """By penalised least squares."""
        lines, bends = self.shapes(cells)
        level = np.ones((self.order - len(lines), values.shape[1]))  # if a constraint took it
        shapes = np.vstack([level, lines, bends])
        penalty = np.diag(np.r_[np.full(self.order, 1e-6), np.full(len(bends), _ROUGH_SIGMA**-2)])
        weighted = shapes * self._precision(cells)[:, None]
        targets = weighted @ values[..., None] * self.unit(cells)
        sizes = np.linalg.solve(weighted @ shapes.T + penalty, targets)[..., 0]
        start: Start = dict(zip(self._lines, sizes[:, len(level) : self.order].T, strict=True))
        bent = sizes[:, self.order :]
        return start | {f"{self.name}_bends": bent, f"{self.name}_sigma": bent.std(axis=1) + 0.005}
