"""Several chains on one density: a warm-up that they share, and then as many draws as are asked."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special

from bayesmort.inference.samplers.fast.nuts import PARAMETERS, STATISTICS, transitions
from bayesmort.inference.samplers.fast.program import Program, Stretch
from bayesmort.inference.samplers.interface import Run

Array = np.ndarray
_BATCH = 5  # warm-up draws between changes of the step
_WINDOWS = (0.1, 0.15, 0.2, 0.25, 0.3)
# Seven such steps make half a turn. Longer ones would save little, and fail in stiffer places.
_LONGEST_STEP = 0.5
# With many unknowns, the draws that are needed are set by the largest R-hat of their spreads. That
# settles soonest if a draw, of four steps on average, moves by a quarter turn: 0.4 a step. The
# slowest parameters want longer ones, so this lies between.
_MANY_UNKNOWNS, _LONGEST_FOR_MANY = 2000, 0.45
# Three steps of these lengths also make a path that has turned, at under half the cost. They are
# tried where the target acceptance is low enough to allow them.
_THREE_STEPS, _LOW_ACCEPTANCE = (0.63, 0.74), 0.75
# A low target is given up where this share of paths end on an irreversible step.
_TOO_STIFF, _STIFF_ACCEPTANCE = 0.12, 0.85
_VALUES_AT_A_TIME = 400_000


class Chains:
    """Each chain has its own random numbers, so the draws do not depend on the threads."""

    def __init__(self, program: Program, run: Run) -> None:
        self.run = run
        self.rngs = np.random.default_rng(run.seed).spawn(run.chains)
        self.longest = _LONGEST_STEP if program.size < _MANY_UNKNOWNS else _LONGEST_FOR_MANY
        self.length = self.longest / 2
        self.programs = [program.copy() for _ in range(run.chains)]
        self.positions = np.array([_start(program, rng) for rng in self.rngs])
        self.pool = ThreadPoolExecutor(run.cores)  # its threads end when it is dropped
        self._advance(0)  # compiles now, while no other task runs Python

    def _advance(self, count: int) -> tuple[Array, Array]:
        """Points on (chain, draw, 3, size), and statistics."""
        chains, size = self.positions.shape
        points = np.empty((chains, count, 3, size))
        statistics = np.empty((chains, count, len(STATISTICS)))

        def run(n: int) -> None:
            machine, position = self.programs[n].machine, self.positions[n]
            transitions(machine, position, self.length, self.rngs[n], points[n], statistics[n])

        list(self.pool.map(run, range(chains)))
        self.run.advance(count)
        return points, statistics

    def warm_up(self) -> None:
        """Tune the step, and after the middle windows each variable's centre and scale too."""
        target = self.run.target_accept
        for window, share in enumerate(_WINDOWS):
            longest = _THREE_STEPS[1] if target < _LOW_ACCEPTANCE else self.longest
            batches = max(round(share * self.run.tune / _BATCH), 1)
            sums, irreversible = np.zeros((2, 2, self.positions.shape[1])), 0.0
            for batch in range(batches):
                points, statistics = self._advance(_BATCH)
                sums += [(points[:, :, :2] ** power).mean(axis=(0, 1)) for power in (1, 2)]
                acceptance = statistics[..., STATISTICS.index("acceptance_rate")].mean()
                irreversible += statistics[..., STATISTICS.index("irreversible")].mean() / batches
                # For a Gaussian error in energy, the acceptance is 2 Φ(−c · length²).
                seen = special.ndtri(acceptance.clip(1e-3, 0.9999) / 2)
                ratio = np.sqrt(special.ndtri(target / 2) / seen)
                self.length *= ratio.clip(0.3, 1.5) ** (1 / (1 + batch / 2))
                self.length = min(self.length, longest)
            if 0 < window < len(_WINDOWS) - 1:
                means, squares = sums / batches
                self._rescale(means, squares, batches * _BATCH * len(self.positions))
            if window > 1 and target < _LOW_ACCEPTANCE and irreversible > _TOO_STIFF:
                target = _STIFF_ACCEPTANCE
        if self.length < _THREE_STEPS[0]:
            self.length = min(self.length, self.longest)

    def _rescale(self, means: Array, squares: Array, count: int) -> None:
        """To the normal whose gradients are nearest to those seen, as nutpie does.

        For a normal density that is exact from any two draws, so a short window will do.
        """
        of_position, of_gradient = (squares - means**2).clip(1e-300)
        trust = count / (count + 20)
        scale = ((of_position / of_gradient) ** (trust / 4)).clip(1e-3, 1e3)
        spread = np.sqrt(of_position)
        shift = trust * (means[0] + (scale**2 * means[1]).clip(-spread, spread))
        stretch = Stretch(np.arange(len(scale)), shift, scale)
        self.programs = [program.after([stretch]) for program in self.programs]
        self.positions = (self.positions - shift) / scale

    def draw(self, count: int, kind: type) -> tuple[Array, dict[str, Array]]:
        """The model's unconstrained parameters on (chain, draw, size), and statistics."""
        chains, size = self.positions.shape
        draws: Array = np.empty((chains, count, size), kind)
        statistics = np.empty((chains, count, len(STATISTICS)))
        batch = min(max(_VALUES_AT_A_TIME // size, 1), 250)  # Ctrl-C is heard between batches
        for first in range(0, count, batch):
            rows = slice(first, first + batch)
            points, statistics[:, rows] = self._advance(min(batch, count - first))
            draws[:, rows] = points[:, :, PARAMETERS]
        named = {name: statistics[..., n] for n, name in enumerate(STATISTICS)}
        return draws, named | {"step_size": np.full((chains, count), self.length)}


def _start(program: Program, rng: np.random.Generator) -> Array:
    """A draw of the normal approximation, moved inwards if the density there is far lower."""
    point, top = rng.standard_normal(program.size), program(np.zeros(program.size))[0]
    for _ in range(30):
        fall = top - program(point)[0]
        if fall < 10 + program.size:
            return point
        point *= 0.7 if np.isfinite(fall) else -0.7  # the mode may lie against a wall
    return np.zeros(program.size)
