"""Simulation-based calibration (Talts and others 2018).

Draw parameters from the prior and data from the model, then sample the posterior. If the
simulator, the density and the sampler agree, the true value's rank among the draws is uniform.
The log-likelihood is ranked too: it sees errors that no one parameter does (Modrák and others).
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.variable import RandomGeneratorSharedVariable
from scipy import stats

from bayesmort.data.errors import BayesmortWarning, InputError, SamplingWarning, warn_caller
from bayesmort.data.output import PathLike
from bayesmort.inference.estimators.result import flatten
from bayesmort.inference.fit import stacked
from bayesmort.inference.graphs import interpret, over_draws
from bayesmort.inference.posterior import labelled
from bayesmort.inference.sampling import check_settings, sample
from bayesmort.inference.tasks import digest, run_tasks, task_seed
from bayesmort.models.base.model import Model
from bayesmort.models.catalogue import as_model

RANKED_DRAWS = 99
LOG_LIKELIHOOD = "log-likelihood"

_DESIGNS_KEPT = 4


def calibrate(
    model: Model | str,
    template_data: xr.Dataset | pd.DataFrame,
    replications: int = 100,
    seed: int = 0,
    *,
    simulator: Model | None = None,
    draws: int | None = 500,
    tune: int | None = 300,
    chains: int = 2,
    folder: PathLike | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Rank true parameters among their posterior draws, for data simulated from the prior.

    The result has ``ranks``, 0 to 99, on (replication, quantity); each quantity's ``p_value`` for
    uniformity; and each fit's ``divergences``, ``max_rhat`` and ``min_ess``. ``attrs["p_value"]``
    is the smallest p-value times their number (Bonferroni): below 0.01, something is wrong.

    Args:
        template_data: Gives the populations, years, ages and exposures.
        simulator: Draws the data in place of ``model``, to see what a wrong model does to the
            ranks. It must have all of the model's parameters.
        draws, tune: None leaves them to ``sample``, and so checks its rule for stopping too.
        folder, scheduler: As for ``backtest``.
    """
    model = as_model(model)
    simulator = as_model(simulator or model)
    check_settings(replications=replications, seed=seed, draws=draws, tune=tune, chains=chains)
    if draws and draws * chains < RANKED_DRAWS:
        raise InputError(f"Ranks need at least {RANKED_DRAWS} draws over all chains.")
    shared = {"model": model, "simulator": simulator, "template": simulator.prepare(template_data)}
    shared |= {"draws": draws, "tune": tune, "chains": chains}
    tasks = {n: shared | {"seed": task_seed(seed, simulator, n)} for n in range(replications)}
    results, failures = run_tasks(
        rank_truth, tasks, folder=folder, scheduler=scheduler, progress=progress
    )
    if failures:
        first = next(iter(failures.values()))
        text = f"{len(failures)} of {replications} replications failed. The first: {first}"
        if not results:
            raise InputError(text)
        warn_caller(f"{model.label}: {text}", SamplingWarning)
    ranks = xr.concat(results.values(), pd.Index(list(results), name="replication"), join="exact")
    p_values = [uniformity(column, RANKED_DRAWS) for column in ranks["ranks"].to_numpy().T]
    about = {"model": model.label, "simulated": 1, "failed": len(failures)}
    about["p_value"] = min(min(p_values) * len(p_values), 1.0)
    return ranks.assign(p_value=("quantity", p_values)).assign_attrs(about)


def rank_truth(
    model: Model, simulator: Model, template: xr.Dataset, seed: int, **sampler: Any
) -> xr.Dataset:
    """One replication."""
    rng = np.random.default_rng([seed, 5])
    with warnings.catch_warnings():
        # Each fit's diagnostics are part of the result.
        warnings.simplefilter("ignore", BayesmortWarning)
        design, (truth, observed) = _design(model, template), _design(simulator, template).draw(rng)
        data = simulator.with_observed(template, observed).assign_attrs(simulated=1)
        fit = sample(model, data, seed=seed, progress=False, **sampler)
    posterior, names = fit.draws(RANKED_DRAWS), tuple(rv.name for rv in design.graph.free_RVs)
    labels = [*flatten(posterior.isel(sample=0, drop=True), names).keys(), LOG_LIKELIHOOD]
    both = [np.concatenate([truth[name], posterior[name]]) for name in names]
    columns = [x.reshape(RANKED_DRAWS + 1, -1) for x in both]
    values = np.column_stack([*columns, design.log_likelihood(both, observed)])
    if np.isnan(values).any():
        raise ValueError("the log-likelihood of a draw, or of the truth, is not a number")
    ties = (values[1:] == values[0]).sum(axis=0)
    found = fit.diagnostics
    return xr.Dataset(
        {
            "ranks": ("quantity", (values[1:] < values[0]).sum(axis=0) + rng.integers(ties + 1)),
            "divergences": found.divergences,
            "max_rhat": found.max_rhat,
            "min_ess": min(found.min_ess_bulk, found.min_ess_tail),
        },
        {"quantity": labels},
    )


class _Design:
    """A model's PyMC graph on the template, run in NumPy so that nothing is compiled."""

    def __init__(self, model: Model, template: xr.Dataset) -> None:
        self.model, self.graph = model, model.build(template)
        self.variables = [*self.graph.free_RVs, *self.graph.observed_RVs]
        self._draw = interpret([], self.variables)
        seen = self.graph.observed_RVs[0].owner.clone().outputs[-1]
        value = seen.type()
        self._logp = over_draws([*self.graph.free_RVs, value], [pm.logp(seen, value).sum()])

    def draw(self, rng: np.random.Generator) -> tuple[xr.Dataset, xr.DataArray]:
        """The free variables from their prior, as one ``sample``, and the observed variable."""
        for node in ancestors(self.variables):
            if isinstance(node, RandomGeneratorSharedVariable):
                node.set_value(rng.spawn(1)[0], borrow=True)
        drawn = dict(zip((rv.name for rv in self.variables), self._draw(), strict=True))
        name, value = drawn.popitem()
        drawn = {key: np.asarray(x)[None, None] for key, x in drawn.items()}
        truth = labelled(self.graph, drawn, ("chain", "draw")).assign_coords(chain=[0], draw=[0])
        return stacked(self.model.identify(truth)), labelled(self.graph, {name: value})[name]

    def log_likelihood(self, draws: list[np.ndarray], observed: xr.DataArray) -> np.ndarray:
        """Of the observed variable, for each draw of the free ones."""
        return self._logp(*draws, np.broadcast_to(observed, (len(draws[0]), *observed.shape)))[0]


_designs: dict[str, _Design] = {}


def _design(model: Model, template: xr.Dataset) -> _Design:
    """Kept between replications, since building a graph takes longer than a small fit."""
    key = digest(model, template)
    if key not in _designs:
        if len(_designs) > _DESIGNS_KEPT:
            _designs.clear()
        _designs[key] = _Design(model, template)
    return _designs[key]


def uniformity(ranks: np.ndarray, largest: int) -> float:
    """The exact p-value that ranks are uniform on 0 to ``largest``.

    The statistic is the least likely point of their distribution function, each of whose counts
    is binomial (Säilynoja, Bürkner and Vehtari 2022), so it sees shifts and wrong widths alike.
    """
    n, counts = len(ranks), np.arange(len(ranks) + 1)
    shares = np.arange(1, largest + 1)[:, None] / (largest + 1)
    tails = np.minimum(stats.binom.cdf(counts, n, shares), stats.binom.sf(counts - 1, n, shares))
    seen = np.bincount(ranks, minlength=largest + 1).cumsum()[:-1]
    is_extreme = tails <= tails[np.arange(largest), seen].min() * (1 + 1e-9)
    # Counts by rank are independent Poisson given their total. Follow the running count, and add
    # up the chance of each first step into the extreme region.
    step, inside, total = stats.poisson.pmf(counts, n / (largest + 1)), np.ones(1), 0.0
    remainders = stats.poisson.pmf(n - counts, n * (1 - shares))
    for rest, extreme in zip(remainders, is_extreme, strict=True):
        inside = np.convolve(inside, step)[: n + 1]
        total += inside[extreme] @ rest[extreme]
        inside[extreme] = 0
    return float(min(total / stats.poisson.pmf(n, n), 1.0))
