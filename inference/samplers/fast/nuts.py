"""The No-U-Turn Sampler (Hoffman and Gelman 2014), with Stan's choice of a draw and turning rule.

The density is nearly a standard normal, whose motion is a rotation. So a step rotates exactly and
integrates only the rest (split HMC; Shahbaba and others 2014), which allows longer steps.
Where a step is too long for a stiffer place, it is taken in parts (Bou-Rabee and others 2025).
"""

from __future__ import annotations

import math

import numpy as np

from bayesmort.inference.samplers.fast.program import Machine, evaluate
from bayesmort.models.distributions.compiled import jit

Array = np.ndarray
STATISTICS = ("diverging", "n_steps", "energy", "tree_depth", "acceptance_rate", "irreversible")
LARGEST_DEPTH = 10
_DIVERGENT = 1000.0  # an error in energy, as in Stan and PyMC
_ROUGH = 3.0  # a step with a larger error is taken again in twice as many parts
_MOST_PARTS = 32
POSITION, GRADIENT, PARAMETERS = range(3)
"""The rows of a point that is kept."""
# The cosine at which a path counts as turned. With many unknowns it is about 0.6 of a half-turn:
# going on would carry each one towards its mirror image, which says nothing new of its spread.
_TURNED = 0.6


@jit
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@jit
def _steps(machine: Machine, state: Array, length: float, parts: int) -> tuple[float, float]:
    """Move position, momentum and gradient on; give the log-density and the energy."""
    z, p, g, half = state[0], state[1], state[2], length / parts / 2
    cos, sin, logp, kinetic = math.cos(2 * half), math.sin(2 * half), 0.0, 0.0
    for _ in range(parts):
        for i in range(len(z)):
            kicked = p[i] + half * (g[i] + z[i])
            z[i], p[i] = cos * z[i] + sin * kicked, cos * kicked - sin * z[i]
        logp, kinetic = evaluate(machine, z, g), 0.0
        for i in range(len(z)):
            p[i] += half * (g[i] + z[i])
            kinetic += p[i] * p[i]
    return logp, kinetic / 2 - logp


@jit
def _step(
    machine: Machine, state: Array, spare: Array, length: float, before: float
) -> tuple[float, float, int, bool]:
    """One step, in the fewest parts that keep the energy, which was ``before``.

    It also gives that number, and whether the way back would choose the same, as it must for
    the step to be used.
    """
    _copy(state.ravel(), spare.ravel())
    parts = 1
    while True:
        logp, energy = _steps(machine, state, length, parts)
        if abs(energy - before) <= _ROUGH or parts == _MOST_PARTS:
            break
        _copy(spare.ravel(), state.ravel())
        parts *= 2
    fewer = 1
    while fewer < parts:
        _copy(state.ravel(), spare.ravel())
        if abs(_steps(machine, spare, -length, fewer)[1] - energy) <= _ROUGH:
            return logp, energy, parts, False
        fewer *= 2
    if parts > 1:
        evaluate(machine, state[0], state[2])  # the machine is to hold this point's parameters
    return logp, energy, parts, True


@jit
def _join(a: Array, b: Array) -> bool:
    """Extend a stretch of path by the next; each is its first, last and summed momentum.

    True if the whole has turned, or either with the nearest point of the other.
    """
    s0 = s1 = s2 = s3 = s4 = s5 = of_whole = of_ends = 0.0
    for i in range(a.shape[1]):
        whole, left, right = a[2, i] + b[2, i], a[2, i] + b[0, i], b[2, i] + a[1, i]
        s0, s1 = s0 + whole * a[0, i], s1 + whole * b[1, i]
        s2, s3 = s2 + left * a[0, i], s3 + left * b[0, i]
        s4, s5 = s4 + right * a[1, i], s5 + right * b[1, i]
        of_whole, of_ends = of_whole + whole * whole, of_ends + a[0, i] ** 2 + b[1, i] ** 2
    for i in range(a.shape[1]):
        a[1, i] = b[1, i]
        a[2, i] += b[2, i]
    least = _TURNED * max(1 - 50 / a.shape[1], 0) * math.sqrt(of_whole * of_ends / 2)
    return not (s0 > least and s1 > least and s2 > 0 and s3 > 0 and s4 > 0 and s5 > 0)


@jit
def _keep(machine: Machine, state: Array, point: Array) -> None:
    """The position, gradient and model's parameters at the point that was last evaluated."""
    _copy(state[0], point[POSITION])
    _copy(state[2], point[GRADIENT])
    for i in range(state.shape[1]):
        point[PARAMETERS, i] = machine.values[machine.parameters[i]]


@jit
def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@jit
def transitions(
    machine: Machine,
    position: Array,
    length: float,
    rng: np.random.Generator,
    points: Array,
    statistics: Array,
) -> None:
    """Move ``position`` on by as many draws as ``points`` has room for; ``_keep`` fills them."""
    size = len(position)
    ends, stack = np.empty((2, 3, size)), np.empty((LARGEST_DEPTH + 2, 3, size))
    chosen, offered, spare = np.empty((3, size)), np.empty((3, size)), np.empty((3, size))
    _copy(position, ends[0, 0])
    logp = evaluate(machine, position, ends[0, 2])
    _keep(machine, ends[0], chosen)
    for draw in range(len(points)):
        first_energy = -logp
        for i in range(size):
            momentum = rng.standard_normal()
            first_energy += momentum * momentum / 2
            for side in range(2):
                ends[side, 0, i] = chosen[POSITION, i]
                ends[side, 1, i] = momentum
                ends[side, 2, i] = chosen[GRADIENT, i]
            stack[0, 0, i] = stack[0, 1, i] = stack[0, 2, i] = momentum
        energy, end_energies = first_energy, np.full(2, first_energy)
        log_weight = accepted = 0.0
        gradients = steps = depth = facing = 0
        has_ended, has_diverged, is_reversible = False, False, True
        while depth < LARGEST_DEPTH and not has_ended:
            side = int(rng.random() < 0.5)
            if side != facing:
                for i in range(size):
                    stack[0, 0, i], stack[0, 1, i] = stack[0, 1, i], stack[0, 0, i]
            facing = side
            top = 1
            new_log_weight = -np.inf
            new_logp, new_energy = logp, first_energy
            for leaf in range(1 << depth):
                leaf_logp, leaf_energy, parts, is_reversible = _step(
                    machine, ends[side], spare, length if side else -length, end_energies[side]
                )
                end_energies[side] = leaf_energy
                steps += 1
                # A step in parts was tried in fewer, was checked backwards, and evaluated again.
                gradients += 1 if parts == 1 else 3 * parts - 1
                error = leaf_energy - first_energy
                has_diverged = not -np.inf < error < _DIVERGENT
                if has_diverged or not is_reversible:
                    has_ended = True
                    break
                if parts == 1:
                    accepted += math.exp(min(-error, 0.0))
                new_log_weight = _log_sum(new_log_weight, -error)
                if rng.random() < math.exp(-error - new_log_weight):
                    _keep(machine, ends[side], offered)
                    new_logp, new_energy = leaf_logp, leaf_energy
                for row in range(3):
                    _copy(ends[side, 1], stack[top, row])
                top += 1
                # Each trailing 1 among the leaf's bits completes a subtree.
                bits = leaf
                while bits & 1 and not has_ended:
                    top -= 1
                    bits >>= 1
                    has_ended = _join(stack[top - 1], stack[top])
                if has_ended:
                    break
            if not has_ended:
                if rng.random() < math.exp(min(new_log_weight - log_weight, 0.0)):
                    chosen, offered = offered, chosen
                    logp, energy = new_logp, new_energy
                log_weight = _log_sum(log_weight, new_log_weight)
                depth += 1
                has_ended = _join(stack[0], stack[1])
        _copy(chosen.ravel(), points[draw].ravel())
        statistics[draw, 0], statistics[draw, 1] = has_diverged, gradients
        statistics[draw, 2], statistics[draw, 3] = energy, depth
        statistics[draw, 4], statistics[draw, 5] = accepted / steps, not is_reversible
    _copy(chosen[POSITION], position)
