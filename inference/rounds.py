"""Drawing until the diagnostics pass."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from bayesmort.data.limits import check_memory
from bayesmort.inference.diagnostics import LARGEST_RHAT, SMALLEST_ESS, Diagnostics, diagnose
from bayesmort.inference.posterior import namer
from bayesmort.inference.samplers.fast.chains import Chains
from bayesmort.inference.samplers.fast.density import Density
from bayesmort.inference.samplers.fast.nuts import STATISTICS
from bayesmort.inference.samplers.fast.program import Program
from bayesmort.inference.tasks.turns import aside, stop_if_interrupted
from bayesmort.models.base.model import Model

MOST_DRAWS = 4000
"""For each chain, by default."""
_MOST_VALUES = 3e8
_MANY_UNKNOWNS = 2000  # from here on, draws are kept in single precision
_KINDS = {"diverging": bool, "n_steps": int, "tree_depth": int}


def first_round(unknowns: int, chains: int) -> int:
    """Draws for each chain. The largest of many R-hats needs more of them to settle."""
    total = 1000 + 240 * math.log(unknowns)
    return 50 * math.ceil(total / min(chains, 4) / 50)


def check_room(draws: int, unknowns: int) -> None:
    size = 16 if unknowns >= _MANY_UNKNOWNS else 32
    check_memory(size * draws * unknowns, f"{draws:,} draws of {unknowns:,} parameters")


def draw_in_rounds(
    model: Model,
    density: Density,
    program: Program,
    settings: Mapping[str, Any],
    cores: int,
    progress: bool,
) -> tuple[xr.Dataset, xr.Dataset, Diagnostics]:
    """The posterior, the sampler's statistics and their diagnostics.

    Without ``draws`` among the settings, each round adds up to half as many again, until R-hat
    and ESS pass or the cap is reached. No draw is discarded, so no divergence is hidden.
    """
    count, size, named = settings["chains"], density.size, namer(density)
    total = settings["draws"] or first_round(size, count)
    most = settings["draws"] or max(min(MOST_DRAWS, int(_MOST_VALUES / count / size)), total)
    kind = np.float32 if size >= _MANY_UNKNOWNS else np.float64
    theta, rows = np.empty((count, 0, size), kind), np.empty((count, 0, len(STATISTICS)))
    with ThreadPoolExecutor(cores) as pool, _bar(model.label, progress) as update:

        def advance(draws: int) -> None:
            stop_if_interrupted()
            update(advance=draws)

        update(total=settings["tune"] + total)
        chains = Chains(program, count, settings["seed"], pool, advance)
        with aside():
            chains.warm_up(settings["tune"], settings["target_accept"])
        while True:
            with aside():
                more = chains.draw(total - theta.shape[1], kind)
            theta, rows = (np.concatenate(x, axis=1) for x in zip((theta, rows), more, strict=True))
            del more
            columns = zip(STATISTICS, np.moveaxis(rows, 2, 0), strict=True)
            arrays = {name: x.astype(_KINDS.get(name, float)) for name, x in columns}
            arrays["step_size"] = np.full((count, total), chains.length)
            posterior = model.identify(named(theta))
            dims = {dim: posterior[dim] for dim in ("chain", "draw")}
            stats = xr.Dataset({name: (tuple(dims), x) for name, x in arrays.items()}, dims)
            diagnostics = diagnose(posterior, stats)
            if diagnostics.has_converged or total >= most:
                return posterior, stats, diagnostics
            del posterior
            total = min(50 * math.ceil(_growth(diagnostics) * total / 50), most)
            update(total=settings["tune"] + total)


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
