"""Finding the variables in which a posterior is close to a standard normal.

``transport`` sees to the series. For the rest, curvature is measured by differences of the
gradient, a block of variables at a time, about the mode. The few directions that cut across
blocks, such as the shift and scale of κ that the constraints pin weakly, are then found by
Lanczos iteration and stretched.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize

from bayesmort.data.errors import UnsupportedDataError
from bayesmort.inference.samplers.fast.density import Density
from bayesmort.inference.samplers.fast.program import Program, Stretch
from bayesmort.inference.samplers.fast.shear import shear, sheared
from bayesmort.inference.samplers.fast.tape import compiled
from bayesmort.inference.samplers.fast.transport import Transport, transport
from bayesmort.models.terms.graph import Graph, layout_of
from bayesmort.models.terms.splines import ConditionalScale

Array = np.ndarray
Objective = Callable[[Array], tuple[float, Array]]

_STEP = 1e-4  # of a standard deviation
_ROUNDS = 10
_ALL_AT_ONCE, _LARGEST_BLOCK = 300, 450
_LANCZOS_STEPS, _LANCZOS_PASSES, _MOST_DIRECTIONS = 40, 4, 12
_WIDEST = 2.0  # no parameter on a log or logit scale is taken to have a larger deviation
_FAR = 2.5  # on such a scale, from the start


def whiten(density: Density, start: Array) -> Program:
    """Climb from ``start`` to the mode, whitening as it goes.

    Without hints, the mode may lie in the neck of a funnel, where a scale and all that it governs
    are nil. So if a scale runs far, the climb is tried again with it fixed, and the normal that
    is nearer to the posterior wins.
    """
    compiled(shear)  # a small model has no use for it, but the next one is to compile nothing
    model, layout = density.model, layout_of(density.model)
    fixed, is_bounded = np.zeros((2, density.size), bool)
    bounded = [
        density.places[rv.name]
        for rv in model.free_RVs
        if not isinstance(model.rvs_to_transforms[rv], ConditionalScale | None)
    ]
    for places in bounded:
        is_bounded[places] = True
    tried = [_whitened(density, start, is_bounded, fixed)]
    while not (layout and layout.is_hinted):
        is_near = np.abs(tried[-1].parameters(np.zeros(density.size)) - start) < _FAR
        if not (far := [places.ravel() for places in bounded if not is_near[places].all()]):
            break
        fixed[np.concatenate(far)] = True
        tried.append(_whitened(density, start, is_bounded, fixed))
    return max(tried, key=Program.log_mass) if len(tried) > 1 else tried[0]


def _whitened(density: Density, start: Array, is_bounded: Array, fixed: Array) -> Program:
    centre, rng, still = start, np.random.default_rng(0), np.flatnonzero(fixed)
    scale, has_settled = np.full(density.size, 1e-2), False
    for round_ in range(_ROUNDS):
        moved = transport(density, centre)
        if round_ == 0 and not np.isfinite(moved.program(moved.origin)[0]):
            raise UnsupportedDataError(
                "The data are impossible at the starting values; check any priors that you set."
            )
        in_series = np.isfinite(moved.data_share)
        # At their joint mode, series that the data hardly see are smooth and alike, and their
        # scales would shrink to match. Noise keeps them as rough as a typical draw.
        noise = rng.choice([-1.0, 1.0], density.size) * in_series
        scale[in_series] = 1
        batches = [[own[~fixed[own]] for own in batch] for batch in _blocks(density, moved)]
        blocks = _measure(moved.program, noise, moved.origin, batches, scale, is_bounded)
        if len(still):
            blocks.append(Stretch(still, start[still], np.full(len(still), 0.3)))
        program = moved.program.after(blocks)
        for block in blocks:
            scale[block.places] = block.scale
        noise = _undone(noise, blocks)
        is_whole = len(still) or (len(blocks) == 1 and len(blocks[0].places) == density.size)
        if not is_whole and (has_settled or round_ > 2):
            program, noise = _stretched_across(program, noise, rng)
        # The series must first fit their scales, or the scales would chase a poor start.
        held = is_bounded & (round_ == 0) & in_series.any()
        z, gain = _climb(_blurred(program, noise), ~(held | fixed))
        is_near = gain < (1 + is_bounded.sum() if in_series.any() else 1)
        if has_settled and is_near:
            break
        centre, has_settled = program.parameters(z), is_near and not held.any()
    program = program.after([Stretch(np.arange(density.size), z, np.ones(density.size))])
    if is_whole or not in_series.any():
        return program
    rough = _blurred(program, noise)
    return sheared(program, lambda z: rough(z)[1], is_bounded)


def _stretched_across(
    program: Program, noise: Array, rng: np.random.Generator
) -> tuple[Program, Array]:
    """The program and its noise, whitened along the directions that cut across blocks."""
    for _ in range(_LANCZOS_PASSES):
        across = _across(_blurred(program, noise), program.size, rng)
        if len(across.gains):
            program, noise = program.after([across]), _undone(noise, [across])
        if np.abs(np.log1p(across.gains)).max(initial=0) < np.log(3):
            break
    return program, noise


def _blurred(program: Program, noise: Array) -> Objective:
    """The log-density and its gradient, averaged over a point ± noise."""

    def function(z: Array) -> tuple[float, Array]:
        one, other = program(z + noise), program(z - noise)
        return (one[0] + other[0]) / 2, (one[1] + other[1]) / 2

    return function if noise.any() else program


def _undone(move: Array, stretches: list[Stretch]) -> Array:
    """The move before the stretches that gives this one after them."""
    move = move.copy()
    for map_ in stretches:
        own = move[map_.places] / map_.scale
        if len(map_.gains):
            own -= map_.gains / (1 + map_.gains) * (map_.directions @ own) @ map_.directions
        move[map_.places] = own
    return move


def _blocks(density: Density, moved: Transport) -> list[list[Array]]:
    """Blocks of variables, in batches that barely interact and so can be probed together."""
    if density.size <= _ALL_AT_ONCE:
        return [[np.arange(density.size)]]
    owner = np.full(density.size, -1)
    for name, places in density.places.items():
        if (
            density.model.named_vars_to_dims.get(name, ())[:1] == ("population",)
            and len(places) > 1
        ):
            owner[places.T] = np.arange(len(places))
    with_series = _are_series_confounded(layout_of(density.model))
    blocks = []
    for group in np.unique(owner):
        own = np.flatnonzero(owner == group)
        in_series = np.isfinite(moved.data_share[own])
        block, components = own[~in_series], own[in_series]
        if with_series:
            best_seen = components[np.argsort(-moved.data_share[components])]
            room = max(_LARGEST_BLOCK - len(block), 0)
            block = np.sort(np.r_[block, best_seen[:room]])
        blocks.append(block)
    shared = blocks.pop(0) if owner.min() < 0 else np.zeros(0, int)
    batches = [[shared[n : n + _LARGEST_BLOCK]] for n in range(0, len(shared), _LARGEST_BLOCK)]
    if blocks and len(blocks[0]):
        colours = min(max(100 // len(blocks[0]), 1), len(blocks))
        batches += [blocks[colour::colours] for colour in range(colours)]
    return batches


def _are_series_confounded(graph: Graph | None) -> bool:
    """With a cohort effect that is sampled last, or with each population's own loading."""
    if graph is None:
        return False
    free = (layer.loading for layer in graph.layers if not isinstance(layer.loading, np.ndarray))
    return bool(graph.cohort and graph.cohort.series) or any(
        loading.type.shape[0] != 1 for loading in free
    )


def _measure(
    program: Program,
    noise: Array,
    at: Array,
    batches: list[list[Array]],
    scale: Array,
    is_bounded: Array,
) -> list[Stretch]:
    """For each block, the stretch from a standard normal to the Gaussian of its curvature."""
    rough, stretches = _blurred(program, noise), []
    plain_base, rough_base = program(at)[1], rough(at)[1]
    for batch in batches:
        places = np.array(batch)
        # Alternate signs, so that what these blocks do to each other mostly cancels.
        steps = _STEP * scale[places] * (-1.0) ** np.arange(len(places))[:, None]
        curvatures = np.empty((*places.shape, places.shape[1]))
        for j in range(places.shape[1]):
            point = at.copy()
            point[places[:, j]] += steps[:, j]
            if is_bounded[places[:, j]].any():  # a scale's curvature depends on the noise
                change = rough_base - rough(point)[1]
            else:
                change = plain_base - program(point)[1]
            curvatures[:, j] = change[places] / steps[:, j, None]
        for own, curvature in zip(places, curvatures, strict=True):
            curvature = np.nan_to_num(curvature + curvature.T, posinf=0, neginf=0) / 2
            floor = np.where(is_bounded[own], _WIDEST**-2, 1e-8)
            sd = np.maximum(np.abs(curvature.diagonal()), floor) ** -0.5
            values, vectors = np.linalg.eigh(sd[:, None] * curvature * sd)
            values = np.maximum(np.abs(values), floor * sd**2 @ vectors**2)
            keep = np.abs(np.log(values)) > np.log(1.4)
            stretches.append(Stretch(own, at[own], sd, vectors.T[keep], values[keep] ** -0.5 - 1))
    return stretches


def _climb(function: Objective, free: Array) -> tuple[Array, float]:
    """A higher point, and how much higher its log-density is."""
    origin = np.zeros(len(free))
    first = function(origin)[0]

    def objective(z: Array) -> tuple[float, Array]:
        value, gradient = function(z)
        if not np.isfinite(value + gradient.sum()):
            return 1e10, origin
        return first - value, -gradient * free

    options = {"maxiter": 40, "maxcor": 6, "gtol": 2e-2, "ftol": 1e-4}
    result = optimize.minimize(objective, origin, jac=True, method="L-BFGS-B", options=options)
    return result.x, -result.fun


def _across(function: Objective, size: int, rng: np.random.Generator) -> Stretch:
    """Along the directions whose curvature is furthest from 1, found in a Krylov space."""
    vectors, images = np.zeros((2, min(_LANCZOS_STEPS, size), size))
    top, base = function(np.zeros(size))
    for n in range(len(vectors)):
        # A little noise starts the iteration, and restarts it where it has exhausted a subspace.
        vector = images[n - 1] + 1e-6 * rng.standard_normal(size)
        for _ in range(2):
            vector = vector - vectors[:n].T @ (vectors[:n] @ vector)
        vectors[n] = vector / np.linalg.norm(vector)
        images[n] = (
            np.nan_to_num(base - function(_STEP * vectors[n])[1], posinf=0, neginf=0) / _STEP
        )
    projected = vectors @ images.T
    values, mixes = np.linalg.eigh((projected + projected.T) / 2)
    values = np.maximum(np.abs(values), 1e-5)
    keep = np.argsort(-np.abs(np.log(values)))[:_MOST_DIRECTIONS]
    keep = keep[np.abs(np.log(values[keep])) > np.log(3)]
    directions = mixes.T[keep] @ vectors
    widths = [
        _width(function, top, *pair) for pair in zip(directions, values[keep] ** -0.5, strict=True)
    ]
    return Stretch(np.arange(size), np.zeros(size), np.ones(size), directions, np.array(widths) - 1)


def _width(function: Objective, top: float, direction: Array, width: float) -> float:
    """The width that the curvature suggests, halved while it reaches a wall, such as a bound's."""
    while width > 2:
        fall = top - np.mean([function(side * width * direction)[0] for side in (2, -2)])
        if fall < 8:  # a normal density falls by 2
            break
        width /= 2
    return width
