"""The change of variables that takes the funnels out of a sum of terms.

Each series is drawn from about its posterior given the parameters and the series before it, and
the level of each age then makes up for their average. The map is triangular and its Jacobian is
included, so however rough these conditionals are, the posterior is the model's.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymc.logprob.transforms import LogTransform
from pytensor.tensor.random.basic import NormalRV

from bayesmort.inference.samplers.fast.cohorts import as_periods
from bayesmort.inference.samplers.fast.conditional import conditional
from bayesmort.inference.samplers.fast.density import Density
from bayesmort.inference.samplers.fast.eigenbasis import Series, conditional_of, passing_after
from bayesmort.inference.samplers.fast.factors import Factor, following
from bayesmort.inference.samplers.fast.instructions import LOG, SIGMOID, SOFTPLUS
from bayesmort.inference.samplers.fast.program import Program
from bayesmort.inference.samplers.fast.series_laws import (
    DampedGuide,
    NormalGuide,
    WalkGuide,
    column,
    level_shear,
)
from bayesmort.inference.samplers.fast.tape import Tape, Traced, broadcast_to, concatenate
from bayesmort.inference.samplers.fast.translation import Translator, Untranslatable
from bayesmort.models.distributions.damped import Damped
from bayesmort.models.distributions.deaths import NegativeBinomialDeaths
from bayesmort.models.terms.graph import Graph, Layer, are_equal, layout_of

Array = np.ndarray
_LINEAR_FROM = 20.0  # a dispersion that the data pin this well needs no more help


@dataclass(frozen=True, eq=False)
class Transport:
    """A density in the new variables.

    Attributes:
        origin: The centre in them. It is 0 for a series, whose scale is about 1.
        data_share: The data's share in the precision of each component of a series; NaN elsewhere.
    """

    program: Program
    origin: Array
    data_share: Array


def transport(density: Density, centre: Array) -> Transport:
    """About a point on PyMC's unconstrained scale. Without terms, nothing changes."""
    try:
        return _Recording(density, centre, layout_of(density.model)).finish()
    except Untranslatable:  # the hints do not fit this graph
        return _Recording(density, centre, None).finish()


class _Recording:
    def __init__(self, density: Density, centre: Array, graph: Graph | None) -> None:
        self.density, self.tape = density, Tape()
        inputs = self.tape.reserve(density.size)
        self.values: dict[str, Traced] = {k: inputs[at] for k, at in density.places.items()}
        self.now = density.translator(self.tape, self.values)
        self.then = density.translator(self.tape, density.split(centre))
        self.origin, self.data_share = centre.copy(), np.full(density.size, np.nan)
        self.log_jacobian: Any = 0.0
        if graph:
            self.graph, self.dispersion = graph, _dispersion(density)
            self.weights = self._cell_weights()
            self._soften_dispersion()
            self._series([*as_periods(graph, self.weights), *graph.layers], "year")
            self._series([graph.cohort] if graph.cohort else [], "cohort")
            self._two_factors()
            self._level()

    def finish(self) -> Transport:
        logp = self.density.record(self.now) + self.log_jacobian
        parameters = concatenate([value.reshape(-1) for value in self.values.values()], 0)
        program = Program.of(self.tape, self.density.size, logp, parameters)
        return Transport(program, self.origin, self.data_share)

    def _replace(self, name: str, value: Traced) -> None:
        if self.density.model[name] in self.now.known:  # the map would not be triangular
            raise Untranslatable(f"a term that reads {name}")
        self.values[name] = value.reshape(*self.density.shapes[name])
        self.density.bind(self.now, name, self.values[name])

    def _cell_weights(self) -> Array:
        """The precision of each cell's log rate."""
        deaths = self.graph.cells.deaths + 0.01 * (self.graph.cells.exposure > 0)
        if self.dispersion is None:
            return deaths
        return deaths / (1 + deaths * self.then(self.dispersion)[:, None] ** 2)

    def _soften_dispersion(self) -> None:
        """Sample it at the ages that show it: its square, and below what they see its logarithm.

        The data bound a small dispersion from above only, so its logarithm has a wall on one side
        and a long tail on the other.
        """
        model, name, count = self.density.model, "dispersion", len(self.weights)
        is_log = isinstance(model.rvs_to_transforms.get(model.named_vars.get(name)), LogTransform)
        if self.dispersion is None or not is_log or self.density.shapes[name] != (count,):
            return
        centre, by_age = np.log(self.then(model[name])), self.then(self.dispersion)
        seen = 2 * ((self.weights * by_age[:, None] ** 2) ** 2).sum(axis=1) + 1e-100
        square = np.sqrt(seen.sum(axis=1)).clip(0.1, _LINEAR_FROM)
        slope = 2 * square / -np.expm1(-square)
        moved = (self.values[name] - centre) * slope + np.log(np.expm1(square))
        log_square = moved.apply(SOFTPLUS).apply(LOG)
        others = self.density.translator(self.tape, self.values | {name: centre})(self.dispersion)
        shares = seen / seen.sum(axis=1, keepdims=True) / by_age
        by_others = self.tape.store((others * shares).sum(1)).apply(LOG)
        self._replace(name, (log_square - np.log(square)) * 0.5 + centre - by_others)
        self.log_jacobian = (moved.apply(SIGMOID).apply(LOG) - log_square + np.log(slope / 2)).sum()

    def _change(self, passing: Layer | None, rows: int) -> Any:
        """The fraction by which its variance has grown from the centre, on (row, 1)."""
        if passing and isinstance((rv := self.density.model[passing.series]).owner.op, Damped):
            then, now = (column(_parameters(rv, x)[1], rows) for x in (self.then, self.now))
            return (now / then) ** 2 - 1
        return np.zeros((rows, 1))

    def _series(self, layers: list[Layer], axis: str) -> None:
        if not (free := [layer for layer in layers if layer.series]):
            return
        cells, weights, absorbing = self.graph.cells, self.weights, self.graph.absorbing
        patterns, loadings = _patterns(layers, self.then, len(weights))
        by_time = cells.total(weights, "population", axis)
        by_age = weights.sum(axis=1) / weights.sum(axis=(1, 2))[:, None]
        by_pattern = loadings * by_age[:, None] @ loadings.mT

        absorbed = set()
        if axis == "year" and absorbing:
            absorbed = {x for x in layers if _lie_within(absorbing.members, x.members)}
        # The level makes up for their average, so the other series must not do so as well.
        centring = np.eye(by_time.shape[1]) - by_time.sum(axis=0)[:, None] / by_time.sum()

        guides, series = {}, []
        for layer in free:
            rv, rows = self.density.model[layer.series], len(layer.projection)
            at = np.reshape(self.then(rv), (rows, len(patterns[layer]), -1))
            strength = by_time.mean(axis=1) * by_pattern[:, patterns[layer][0], patterns[layer][0]]
            information = np.bincount(layer.members, strength) * np.abs(layer.projection).max() ** 2
            guide = guides[layer] = _guide_of(rv)(at, _parameters(rv, self.then), information)
            precision = np.tensordot(guide.weights(_parameters(rv, self.then)), guide.parts, 1)
            seen = by_time[:, None] * np.eye(by_time.shape[1])
            if layer in absorbed:
                seen -= by_time[..., None] * (by_time / by_time.sum(axis=1, keepdims=True))[:, None]
            projection = layer.projection[:, -at.shape[-1] :]
            series.append(
                Series(
                    layer.members, patterns[layer], projection, precision, seen, layer.is_lasting
                )
            )

        done = [layer for layer in layers if not layer.series]
        for n, layer in enumerate(free):
            rv, guide = self.density.model[layer.series], guides[layer]
            given = [_parameters(rv, self.then), _parameters(rv, self.now)]
            means = [guide.mean(parameters, by_time.shape[1]) for parameters in given]
            centred = {} if layer in absorbed else dict.fromkeys(absorbed, centring)
            (parents, before), (_, earlier) = (
                _earlier(layer, mean, done, patterns, translator, centred)
                for mean, translator in zip(means, (self.then, self.now), strict=True)
            )
            rows, later = len(guide.away), series[n + 1 :]
            law, data_share = conditional_of(
                series[n], later, by_pattern, parents, _side_by_side(before, rows), guide.away
            )
            moments = np.vecdot(law.basis[:, None] @ guide.parts, law.basis[:, None])
            then, now = (guide.weights(parameters)[:, None] for parameters in given)
            prior, shear = now @ moments, None
            if layer in absorbed and isinstance(guide, DampedGuide) and guide.reverts(given[1]):
                shear, change = level_shear(guide.parts, then, now, law.basis)
                prior = prior + change
            z = self.values[rv.name].reshape(*data_share.shape)
            earlier = _side_by_side([index @ law.analysis for index in earlier], rows)
            place = passing_after(series[n], later)
            change = self._change(None if place is None else free[n + 1 + place], rows)
            away, log_jacobian = conditional(z, earlier, prior, change, law)
            away = away if shear is None else away + away @ shear
            value, more = guide.series(away, means[1], given[1])
            self.log_jacobian = self.log_jacobian + log_jacobian + more
            self._replace(rv.name, value)
            places = self.density.places[rv.name].ravel()
            self.origin[places], self.data_share[places] = 0, data_share.ravel()
            done.append(layer)

    def _two_factors(self) -> None:
        """If the free patterns are one that all share and one of each population's own."""
        free = [x for x in self.graph.layers if x.series and not isinstance(x.loading, np.ndarray)]
        free.sort(key=lambda layer: len(layer.projection))
        names = [str(layer.series) for layer in free]
        shapes = [self.density.shapes[name] for name in names]
        if len(free) != 2 or shapes != [(rows, shapes[0][-1]) for rows in (1, len(self.weights))]:
            return
        factors = []
        for layer, name in zip(free, names, strict=True):
            unit = layer.projection[0, 0, 0] - layer.projection[0, 1, 0]
            then, now = (x(layer.loading)[:, 0] * unit for x in (self.then, self.now))
            factors.append(
                Factor(then, now, self.then(self.density.model[name]), self.values[name])
            )
        if moved := following(factors[0], factors[1], self.weights.sum(axis=1)):
            # What was recorded from the series so far is of the sampler's, not of the model's.
            self.now = self.density.translator(self.tape, self.values)
            self._replace(names[0], moved[0])
            self._replace(names[1], moved[1])
            self.log_jacobian = self.log_jacobian + moved[2]

    def _level(self) -> None:
        """Sample each age's mean log rate, in place of its level."""
        if not self.graph.absorbing:
            return
        (term, name, members, ages), model = self.graph.absorbing, self.density.model
        others = [level for key, level in self.graph.levels.items() if key != term]
        if model.rvs_to_transforms[model[name]] or not (others or self.graph.layers):
            return
        by_year = self.weights.sum(axis=2)
        by_year = by_year / np.bincount(members, by_year.sum(axis=1))[members, None]

        def average(translator: Translator) -> Any:
            total: Any = sum(translator(x) * by_year.sum(axis=1, keepdims=True) for x in others)
            for layer in self.graph.layers:
                index, loading = translator(layer.index), _loading(layer, translator)
                if index.shape[0] == 1:
                    means = (by_year @ index[0].transpose(1, 0))[:, None]
                else:
                    means = by_year[:, None] @ index[layer.members].transpose(0, 2, 1)
                total = total + (means @ loading)[:, 0]
            if members.max() + 1 < len(members):
                total = np.eye(members.max() + 1)[members].T @ total
            return total[:, ages].reshape(*self.density.shapes[name])

        self._replace(name, self.values[name] - (average(self.now) - average(self.then)))


def _dispersion(density: Density) -> Any:
    """The graph of the negative binomial's, on (population, age); None for other deaths."""
    for node in (rv.owner for rv in density.model.observed_RVs):
        if isinstance(node.op, NegativeBinomialDeaths):
            return node.op.dist_params(node)[1]
    return None


def _guide_of(rv: Any) -> Any:
    if isinstance(rv.owner.op, Damped):
        return DampedGuide
    return NormalGuide if type(rv.owner.op) is NormalRV else WalkGuide


def _lie_within(inner: Array, outer: Array) -> bool:
    """Whether the populations of each row of ``inner`` share one row of ``outer``."""
    return len(set(zip(inner, outer, strict=True))) == len(set(inner))


def _parameters(rv: Any, translator: Translator) -> list[Any]:
    return [translator(x) for x in rv.owner.op.dist_params(rv.owner)]


def _loading(layer: Layer, translator: Translator) -> Any:
    return layer.loading if isinstance(layer.loading, np.ndarray) else translator(layer.loading)


def _patterns(
    layers: list[Layer], then: Translator, count: int
) -> tuple[dict[Layer, Array], Array]:
    """Each layer's places among the distinct patterns, and those on (population, pattern, age)."""
    places, loadings = dict[Layer, Array](), list[Array]()
    for layer in layers:
        if same := [other for other in places if are_equal(other.loading, layer.loading)]:
            places[layer] = places[same[0]]
            continue
        loading = _loading(layer, then)
        places[layer] = sum(x.shape[1] for x in loadings) + np.arange(loading.shape[1])
        loadings.append(np.broadcast_to(loading, (count, *loading.shape[1:])))
    return places, np.concatenate(loadings, axis=1)


def _earlier(
    layer: Layer,
    mean: Any,
    done: list[Layer],
    patterns: dict[Layer, Array],
    translator: Translator,
    centred: dict[Layer, Array],
) -> tuple[Array, list[Any]]:
    """The patterns before a layer, and for each set of them the sum of the earlier indices and
    of its own mean: with a row for each of the layer's, or one for all."""
    rows, years, _ = layer.projection.shape
    parts = []
    for other in done:
        index = translator(other.index)
        if other in centred:
            index = index @ centred[other]
        if other.members.max() > 0 and not np.array_equal(layer.members, other.members):
            shares = np.zeros((rows, other.members.max() + 1))
            np.add.at(shares, (layer.members, other.members), 1)
            if (np.count_nonzero(shares, axis=1) > 1).any():
                shares /= shares.sum(axis=1, keepdims=True)
                index = (shares @ index.reshape(shares.shape[1], -1)).reshape(rows, -1, years)
            else:
                index = index[shares.argmax(axis=1)]
        parts.append((tuple(patterns[other]), index))
    if mean is not None:
        is_whole = np.array_equal(layer.projection[0], np.eye(years))
        parts.append((tuple(patterns[layer]), mean if is_whole else mean @ layer.projection))
    sums: dict[tuple[int, ...], Any] = {}
    for key, index in parts or [((0,), np.zeros((1, 1, years)))]:
        sums[key] = sums[key] + index if key in sums else index
    return np.concatenate(list(sums)), list(sums.values())


def _side_by_side(indices: list[Any], rows: int) -> Any:
    return concatenate([broadcast_to(x, (rows, *x.shape[1:])) for x in indices], 1)
