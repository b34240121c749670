"""Sampling a model's posterior with NUTS."""

from __future__ import annotations

import contextlib
import importlib.metadata
import logging
import numbers
import os
import secrets
import time
from collections.abc import Callable
from typing import Any

import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesmort.data.errors import InputError
from bayesmort.inference.fit import Fit, load, stacked
from bayesmort.inference.forecasting.noise import sampler_seed
from bayesmort.inference.posterior import data_groups
from bayesmort.inference.reference import with_effects, with_reference
from bayesmort.inference.rounds import check_room, draw_in_rounds, first_round
from bayesmort.inference.samplers.choice import SAMPLERS, choose
from bayesmort.inference.tasks.turns import available_cores
from bayesmort.models.ar_arch import ARArch
from bayesmort.models.base.model import Model
from bayesmort.models.base.plain import PlainModel
from bayesmort.models.catalogue import as_model
from bayesmort.models.distributions.precision import in_double
from bayesmort.models.terms.graph import layout_of

log = logging.getLogger("bayesmort")

_PACKAGES = ("bayesmort", "pymc", "pytensor", "numba", "numpy", "xarray", "arviz")


@in_double
def sample(
    model: Model | str | pm.Model,
    data: xr.Dataset | None = None,
    *,
    reference: Fit | None = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    cores: int | None = None,
    target_accept: float | None = None,
    sampler: str = "auto",
    progress: bool = True,
) -> Fit:
    """Sample the posterior with NUTS, and warn of anything wrong with the result.

    Args:
        model: A specification or its name; or a PyMC model of your own, which needs no ``data``.
        reference: For ``Relative``, the national fit that the book in ``data`` is set against.
        seed: The same seed repeats the draws. Without one, a fresh one is kept in the fit.
        draws: For each chain. By default they are taken in rounds until R-hat and ESS pass, up
            to 4,000.
        tune: Warm-up draws for each chain. By default from 100 to 1,000, by sampler and model.
        chains: 4 by default.
        cores: How many chains run at once; by default as many as there are cores.
        target_accept: Nearer to 1, steps are smaller. The model has a default.
        sampler: ``"fast"`` or ``"pymc"``. ``"auto"`` takes the fast one for a specification whose
            graph it knows exactly and agrees with. ``fit.settings["sampler"]`` says which ran.
        progress: Whether to show a progress bar, in a terminal or a notebook.
    """
    model = PlainModel(graph=model) if isinstance(model, pm.Model) else as_model(model)
    check_settings(seed=seed, draws=draws, tune=tune, chains=chains, cores=cores)
    if target_accept is not None and not 0 < target_accept < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    if sampler not in SAMPLERS:
        raise InputError(f"sampler must be one of {', '.join(SAMPLERS)}, not {sampler!r}.")
    if data is None and not isinstance(model, PlainModel):
        raise InputError(f"{model.name} needs data: sample(model, data).")
    if reference is not None:
        data = with_reference(model, data, reference)  # type: ignore[arg-type]
    data = model.prepare(data)  # type: ignore[arg-type]

    started = time.perf_counter()
    graph = model.build(data)
    built = time.perf_counter()
    with threadpool_limits(1):
        start = model.start(data)
        starts = [start, *getattr(start, "rivals", ())]
        chosen, notes = choose(sampler, graph, starts, isinstance(model, PlainModel))
        given = {"seed": seed, "draws": draws, "tune": tune, "chains": chains}
        settings = _settings(model, graph, data, chosen.name, target_accept=target_accept, **given)
        size = chosen.unknowns.size
        count = settings["draws"] or first_round(size, settings["chains"])
        check_room(settings["chains"] * count, size)
        log.info("Sampling %s: %s unknowns", model.label, f"{size:,}")
        cores = min(cores or available_cores(), settings["chains"])
        own = settings | {"seed": sampler_seed(settings["seed"], data)}
        posterior, stats, diagnostics = draw_in_rounds(model, chosen, own, cores, progress)
        posterior = with_effects(model, posterior, data, own["seed"])
    seconds = {"compile": built - started, "sample": time.perf_counter() - built}

    groups = {"posterior": posterior, "sample_stats": stats} | data_groups(graph)
    if len(starts) > 1:
        notes.append(
            f"The posterior may have several peaks. Of {len(starts)} starts, this fit is from the "
            "one with the most mass around it, but R-hat cannot show whether a heavier exists. "
            "Compare its forecast with a simpler model's."
        )
    cautions = *notes, *model.cautions(stacked(posterior), data)
    if not diagnostics.has_converged and not diagnostics.table.isna().any(axis=None):
        cautions += tuple(filter(None, [model.remedy(str(diagnostics.table["ess_bulk"].idxmin()))]))
    settings |= {"draws": diagnostics.draws, "in_rounds": draws is None}
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    tree = xr.DataTree.from_dict(groups)
    run = settings, seconds, cores, versions
    fit = Fit(model, data, tree, diagnostics, cautions, *run, reference)
    fit.warn()
    return fit


def resume_or_sample(
    path: str | os.PathLike[str],
    model: Model,
    data: xr.Dataset,
    keep: Callable[[Fit], Fit] = lambda fit: fit,
    **options: Any,
) -> Fit:
    """The fit saved at ``path`` if it is of this model, data and settings; else a new one, saved.

    Without a seed, a fit made with any seed will do. Of a new one, ``keep`` gives what is saved.
    """
    data = model.prepare(data)
    with contextlib.suppress(InputError):
        fit = load(path)
        given: dict[str, Any] = {name: options.get(name) for name in fit.settings}
        given["seed"] = fit.seed if given["seed"] is None else given["seed"]
        if given.get("sampler") in (None, "auto"):
            given["sampler"] = fit.settings.get("sampler", "")
        wanted = _settings(model, model.build(data), data, **given)
        wanted |= {
            "draws": given["draws"] or fit.settings["draws"],
            "in_rounds": not given["draws"],
        }
        same_origin = all(fit.data.attrs[k] == data.attrs[k] for k in ("sex", "simulated"))
        same_release = fit.versions["bayesmort"] == importlib.metadata.version("bayesmort")
        same_input = fit.model == model and fit.data.equals(data)
        if same_input and same_origin and same_release and wanted == fit.settings:
            log.info("Reusing the finished fit of %s", model.label)
            fit.warn()
            return fit
    fit = keep(sample(model, data, **options))
    fit.save(path)
    return fit


def check_settings(**settings: Any) -> None:
    """Refuse a count that is not a positive whole number, or a seed that is out of range."""
    for name, value in settings.items():
        least = 0 if name == "seed" else 1
        is_whole = isinstance(value, numbers.Integral)
        if value is not None and not (is_whole and least <= value < 2**63):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def _settings(
    model: Model, graph: pm.Model, data: xr.Dataset, sampler: str, **given: Any
) -> dict[str, Any]:
    if sampler == "pymc":
        tune = 1000
    elif (layout := layout_of(graph)) and layout.is_hinted:
        tune = 100  # terms tell the posterior's shape, which must otherwise be learnt
    elif type(model) is ARArch:
        tune = (
            150  # a few unknowns and thousands of points: the curvature at the mode is near right
        )
    else:
        tune = 400
    defaults = {
        "seed": secrets.randbelow(2**31),
        "draws": 0,
        "tune": tune,
        "chains": 4,
        "target_accept": model.acceptance(data),
    }
    chosen = {k: v if given[k] is None else type(v)(given[k]) for k, v in defaults.items()}
    return chosen | {"sampler": sampler}
