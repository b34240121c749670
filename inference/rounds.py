"""Drawing until the diagnostics pass."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from bayesmort.data.limits import check_memory
from bayesmort.inference.diagnostics import LARGEST_RHAT, SMALLEST_ESS, Diagnostics, diagnose
from bayesmort.inference.posterior import namer
from bayesmort.inference.samplers.interface import Run, Sampler
from bayesmort.inference.tasks.turns import stop_if_interrupted
from bayesmort.models.base.model import Model

MOST_DRAWS = 4000
"""For each chain, by default."""
_MOST_VALUES = 3e8
_MANY_UNKNOWNS = 2000  # from here on, draws are kept in single precision
_KINDS = {"diverging": bool, "irreversible": bool, "n_steps": int, "tree_depth": int}


def first_round(unknowns: int, chains: int) -> int:
    """Draws for each chain. The largest of many R-hats needs more of them to settle."""
    total = 1000 + 240 * math.log(unknowns)
    return 50 * math.ceil(total / min(chains, 4) / 50)


def check_room(draws: int, unknowns: int) -> None:
    size = 16 if unknowns >= _MANY_UNKNOWNS else 32
    check_memory(size * draws * unknowns, f"{draws:,} draws of {unknowns:,} parameters")


def draw_in_rounds(
    model: Model,
    sampler: Sampler,
    settings: Mapping[str, Any],
    cores: int,
    progress: bool,
) -> tuple[xr.Dataset, xr.Dataset, Diagnostics]:
    """The posterior, the sampler's statistics and their diagnostics.

    Without ``draws`` among the settings, each round adds up to half as many again, until R-hat
    and ESS pass or the cap is reached. No draw is discarded, so no divergence is hidden.
    """
    count, size, tune = settings["chains"], sampler.unknowns.size, settings["tune"]
    total = settings["draws"] or first_round(size, count)
    most = settings["draws"] or max(min(MOST_DRAWS, int(_MOST_VALUES / count / size)), total)
    kind = np.float32 if size >= _MANY_UNKNOWNS else np.float64
    named = namer(sampler.unknowns)
    theta, rounds = np.empty((count, 0, size), kind), []
    with _bar(model.label, progress) as update:

        def advance(draws: float) -> None:
            stop_if_interrupted()
            update(advance=draws)

        update(total=tune + total)
        accept = settings["target_accept"]
        sampler.warm_up(Run(count, cores, settings["seed"], tune, accept, advance))
        while True:
            more, statistics = sampler.draw(total - theta.shape[1], kind)
            theta = np.concatenate([theta, more], axis=1)
            del more
            rounds.append(statistics)
            posterior = model.identify(named(theta))
            stats = xr.Dataset(coords={dim: posterior[dim] for dim in ("chain", "draw")})
            for name in statistics:
                values = np.concatenate([each[name] for each in rounds], axis=1)
                stats[name] = ("chain", "draw"), values.astype(_KINDS.get(name, float))
            diagnostics = diagnose(posterior, stats)
            if diagnostics.has_converged or total >= most:
                return posterior, stats, diagnostics
            del posterior
            total = min(50 * math.ceil(_growth(diagnostics) * total / 50), most)
            update(total=tune + total)


def _growth(found: Diagnostics) -> float:
    """ESS grows with the draws, and R-hat's excess over 1 shrinks with them."""
    by_ess = SMALLEST_ESS / min(found.min_ess_bulk, found.min_ess_tail)
    needed = 1.15 * max(by_ess, (found.max_rhat - 1) / (LARGEST_RHAT - 1))
    return max(needed, 1.25) if needed < 1.5 else 1.5


@contextlib.contextmanager
def _bar(label: str, is_wanted: bool) -> Iterator[Callable[..., None]]:
    console = Console(stderr=True, markup=False)
    if not (is_wanted and (console.is_terminal or console.is_jupyter)):
        yield lambda **_: None
        return
    with Progress(console=console, transient=True) as bar:
        task = bar.add_task(label.replace("[", r"\["))
        yield lambda **changes: bar.update(task, **changes)
