"""The random numbers of a fit's future: its own, and the same whenever they are asked for."""

from __future__ import annotations

import dataclasses
import enum
import hashlib
import json

import numpy as np
import xarray as xr

from bayesmort.inference.estimators.result import Estimate
from bayesmort.inference.fit import Fit


class Stream(enum.IntEnum):
    """Each use of a seed has a stream of its own, unrelated to the sampler's."""

    FORECAST = 1
    REPLICATES = 2
    BOOTSTRAP = 3
    LIVES = 4
    FITTED = 10
    DEATHS = 11


def noise_of(result: Fit | Estimate, seed: int | None, stream: Stream) -> np.random.Generator:
    """A generator that depends on the seed, the model, its data and the sampler's seed.

    Were it the seed alone, two countries' forecasts would share their good and bad years, and
    their sum would misstate the risk. Settings that only forecasts read are left out, so that two
    views of one fit differ by the view alone. ``seed`` is by default the fit's.
    """
    model, data = result.model, result.data
    own_seed = result.seed if isinstance(result, Fit) else None
    # Defaults are left out, so that a field which a later release adds changes no fit's paths.
    settings = {
        field.name: model.settings()[field.name]
        for field in dataclasses.fields(model)
        if field.compare
        and field.name not in ("priors", *model.forecast_settings)
        and getattr(model, field.name) != field.default
    }
    priors = {k: repr(v) for k, v in model.priors.items() if v != model.default_priors[k]}
    labels = {str(dim): data[dim].to_numpy().tolist() for dim in data.dims}
    about = [model.name, settings, priors, labels, data.attrs["sex"], own_seed]
    digest = hashlib.sha256(json.dumps(about, sort_keys=True, default=str).encode())
    digest.update(_values(data))
    seed = own_seed if seed is None else seed
    return np.random.default_rng([seed or 0, stream, int.from_bytes(digest.digest())])


def sampler_seed(seed: int, data: xr.Dataset) -> int:
    """The seed, mixed with the data.

    Whitened posteriors look alike, so with the seed alone two countries' chains would move in step,
    and so would the paths that take their draws.
    """
    return int.from_bytes(hashlib.sha256(f"{seed} ".encode() + _values(data)).digest())


def _values(data: xr.Dataset) -> bytes:
    """In single precision, which overlooks the last digits: they may differ between machines."""
    arrays = (data[name].fillna(-1) for name in ("deaths", "exposure", "ex") if name in data)
    return b"".join(x.to_numpy().astype("<f4").tobytes() for x in arrays)
