"""PyMC's own NUTS on the graph as it was written, through public names only."""

from __future__ import annotations

import contextlib
import pickle
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor

from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.inference.samplers.interface import Run, Starts
from bayesmort.inference.samplers.unknowns import Unknowns

Array = np.ndarray
_STATISTICS = {
    "diverging": "diverging",
    "n_steps": "tree_size",
    "energy": "energy",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
    "step_size": "step_size",
}
"""ArviZ's name for each, and that in a step of PyMC."""
_LARGEST_DENSE = 3000
_WINDOWS = (0.1, 0.2, 0.4)  # shares of the warm-up, after each of which the curvature is measured
_LAST_WINDOW = 0.3


class PyMCSampler:
    """A model without starting values is sampled as by ``pm.sample``, from dispersed starts.

    One that has them starts near them. Mortality data tie its parameters so tightly that it also
    gets a dense mass matrix, which is the mean curvature where the chains are.
    """

    name = "pymc"

    def __init__(self, model: pm.Model, starts: Starts) -> None:
        self.unknowns = Unknowns(model)
        self.centres = [self.unknowns.flatten(start) for start in starts]
        self.has_start = bool(starts[0])
        self.covariance: Array | None = None

    def warm_up(self, run: Run) -> None:
        self.run, self.tune = run, run.tune
        self.rng = np.random.default_rng(run.seed)
        with _compiling():
            self.function = self.unknowns.model.logp_dlogp_function(ravel_inputs=True)
            self.function.set_extra_values({})
            self.positions = self._starts(self.centres[0])
        if not self.has_start or self.unknowns.size > _LARGEST_DENSE:
            return
        settled = [self._settle(centre) for centre in self.centres]
        _, self.positions, self.covariance = max(settled, key=lambda found: found[0])
        self.tune = round(_LAST_WINDOW * run.tune)

    def _settle(self, centre: Array) -> tuple[float, Array, Array]:
        """The log mass of the peak that chains reach from here, their places, and its shape."""
        self.positions, self.covariance = self._starts(centre), self._covariance([centre])
        for share in _WINDOWS:
            count = max(round(share * self.run.tune / 5), 1)
            draws, _ = self._sample(4 * count, count, float)
            self.covariance = self._covariance(list(self.positions))
        height = np.mean([self.function(draw)[0] for chain in draws for draw in chain])
        return height + np.linalg.slogdet(self.covariance)[1] / 2, self.positions, self.covariance

    def draw(self, count: int, kind: type) -> tuple[Array, dict[str, Array]]:
        """PyMC keeps no tuning between calls, so each round tunes again."""
        return self._sample(self.tune, count, kind)

    def _sample(self, tune: int, count: int, kind: type) -> tuple[Array, dict[str, Array]]:
        model, run = self.unknowns.model, self.run
        names = [value.name for value in model.value_vars]
        draws: Array = np.full((run.chains, count, self.unknowns.size), np.nan, kind)
        statistics = {name: np.empty((run.chains, count)) for name in _STATISTICS}

        def keep(trace: Any, draw: Any) -> None:
            run.advance(1 / run.chains)
            if draw.draw_idx >= tune:
                at = draw.chain, draw.draw_idx - tune
                draws[at] = np.concatenate([np.ravel(draw.point[name]) for name in names])
                for name, theirs in _STATISTICS.items():
                    statistics[name][at] = draw.stats[0][theirs]

        starts = [
            dict(zip(names, self.unknowns.split(position).values(), strict=True))
            for position in self.positions
        ]
        with _compiling():
            step = pm.NUTS(
                model=model,
                target_accept=run.target_accept,
                scaling=self.covariance,
                is_cov=True,
                initial_point=starts[0],
                logp_dlogp_func=self.function,
            )
            pm.sample(
                count,
                tune=tune,
                chains=run.chains,
                cores=run.cores,
                step=step,
                initvals=starts,
                random_seed=self.rng.spawn(1)[0],
                model=model,
                var_names=[model.free_RVs[0].name],  # the callback keeps them all
                callback=keep,
                compute_convergence_checks=False,
                quiet=True,
            )
        if np.isnan(draws).any():  # PyMC answers Ctrl-C with the draws that it has
            raise KeyboardInterrupt
        self.positions = draws[:, -1].astype(float)
        return draws, statistics

    def _starts(self, centre: Array) -> Array:
        """In opposite pairs about the centre, each drawn inwards until its density is finite."""
        shape = (self.run.chains + 1) // 2, self.unknowns.size
        reach = 0.01 if self.has_start else 1.0
        moves = reach * self.rng.uniform(1, 2, shape) * self.rng.choice([-1, 1], shape)
        moves = np.concatenate([moves, -moves])[: self.run.chains]
        for move in moves:
            for _ in range(50):
                logp, gradient = self.function(centre + move)
                if np.isfinite(logp + gradient.sum()):
                    break
                move *= self.rng.uniform(-0.8, 0.8, len(move))
            else:
                raise UnsupportedDataError(
                    "The data are impossible at the starting values; check any priors that you "
                    "set, or give each variable an initval."
                )
        return centre + moves

    def _covariance(self, points: list[Array]) -> Array:
        """The inverse of the mean curvature, which is measured by differences of the gradient."""
        size, step = self.unknowns.size, 1e-6
        curvature = np.zeros((size, size))
        for point in points:
            gradient = self.function(point)[1].copy()
            for row, move in zip(curvature, step * np.eye(size), strict=True):
                row += (gradient - self.function(point + move)[1]) / step / len(points)
        curvature = np.nan_to_num(curvature + curvature.T, posinf=0, neginf=0) / 2
        values, vectors = np.linalg.eigh(curvature)
        # A direction that is flat here is taken to have a standard deviation of 1.
        return vectors / np.maximum(np.abs(values), 1) @ vectors.T


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Without notices that a user cannot act on, and with a damaged cache named."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Numba will use object mode")
        warnings.filterwarnings("ignore", "Found chain dimension to be longer than draw")
        try:
            yield
        except (EOFError, pickle.UnpicklingError) as error:
            folder = pytensor.config.base_compiledir / "numba"
            raise InputError(
                f"PyTensor's compiled code is damaged. Delete the folder {folder}, and run again."
            ) from error
