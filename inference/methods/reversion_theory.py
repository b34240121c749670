"""What the minimum reversion dynamics imply: their long run, and next year's minimum.

With ``reversion`` λ and ``ar`` ζ common to all populations, the target cancels from the gap
between any two, which is then a Gaussian AR(2):

    gap[t+1] = (1 + ζ − λ) gap[t] − ζ gap[t−1] + the difference of their drifts and shocks

It is stationary if |ζ| < 1 and 0 < λ < 2 (1 + ζ), with the variance of one shock times
(1 + ζ) / ((1 − ζ) λ (2 + 2ζ − λ)). Propositions 1 and 2 of the paper are the case ζ = 0.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.inference.methods.inputs import Result, require_whole, spread, unpack
from bayesmort.models.base.counts import column
from bayesmort.models.distributions.walk import MAXIMUM, MEAN, MINIMUM, simulate_walk
from bayesmort.models.minimum_reversion import MinimumReversion

type Source = Result | Mapping[str, Any]

_NAMES = ("drift", "reversion", "ar", "sigma", "rho")
_YEARS_AT_A_TIME = 50
_MEASURED_YEARS = 400
_LONGEST_BURN_IN = 20_000


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The arguments of ``simulate_walk``, each on (sample, population, 1)."""

    drift: np.ndarray
    reversion: np.ndarray
    ar: np.ndarray
    sigma: np.ndarray
    rho: np.ndarray
    rank: int

    def is_common(self, name: str) -> np.ndarray:
        """For each sample, whether all populations have the same value."""
        return np.ptp(getattr(self, name), axis=(1, 2)) == 0

    @property
    def has_linear_gaps(self) -> np.ndarray:
        return self.is_common("reversion") & self.is_common("ar")

    @property
    def persistence(self) -> np.ndarray:
        """The share of a gap that is left after a year: the AR(2)'s largest root in modulus."""
        half = (1 + self.ar - self.reversion) / 2
        root = np.sqrt((half**2 - self.ar).astype(complex))
        largest = np.maximum(abs(half + root), abs(half - root))
        return np.where(self.reversion > 0, largest, 1.0).max(axis=(1, 2))

    @property
    def half_life(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.where(self.persistence < 1, -math.log(2) / np.log(self.persistence), np.inf)

    @property
    def own_trend(self) -> np.ndarray:
        """The populations' average yearly change, had there been no reversion."""
        return (self.drift / (1 - self.ar)).mean(axis=(1, 2))


def _dynamics(model: MinimumReversion, parameters: xr.Dataset) -> Dynamics:
    if parameters.sizes["population"] < 2:
        raise UnsupportedDataError("This compares populations, so it needs at least 2.")
    columns = np.broadcast_arrays(*(column(parameters, name) for name in _NAMES))
    return Dynamics(**dict(zip(_NAMES, columns, strict=True)), rank=model.rank)


def _unpack(source: Source) -> tuple[MinimumReversion, xr.Dataset]:
    if not isinstance(source, Mapping):
        return unpack(source, MinimumReversion, "minimum-reversion")
    for name in source.keys() - {*_NAMES, "kappa", "towards"}:
        raise InputError(f"Unknown parameter {name!r}; use {', '.join(_NAMES)}, kappa or towards.")
    given = {name: value for name, value in source.items() if name != "towards"}
    try:
        arrays = np.broadcast_arrays(*(np.asarray(value, float) for value in given.values()))
    except (TypeError, ValueError):
        arrays = ()
    if "sigma" not in given or not len(arrays) or arrays[0].ndim != 1:
        raise InputError(
            "Give sigma as a list with a value for each population, and each other parameter "
            "as a number or a list of that length."
        )
    values = dict.fromkeys(_NAMES, np.zeros(len(arrays[0]))) | dict(zip(given, arrays, strict=True))
    rules = {
        "Each parameter must be finite": np.isfinite(arrays),
        "sigma must be positive": values["sigma"] > 0,
        "reversion must lie in [0, 1]": (values["reversion"] >= 0) & (values["reversion"] <= 1),
        "ar and rho must lie between -1 and 1": np.abs([values["ar"], values["rho"]]) < 1,
    }
    for rule in (rule for rule, holds in rules.items() if not holds.all()):
        raise InputError(f"{rule}; the parameters are {dict(source)}.")
    model = MinimumReversion(towards=source.get("towards", "minimum"))
    if model.rank > len(arrays[0]):
        raise InputError(f"There is no rank {model.rank} among {len(arrays[0])} populations.")
    return model, xr.Dataset({k: (("sample", "population"), v[None]) for k, v in values.items()})


def propositions(source: Source, within: float = 50) -> pd.Series:
    """The probability of each condition; for an estimate or given parameters, 0 or 1.

    - ``proposition 1``: its premises, which are one drift, one positive reversion and no ar.
    - ``proposition 2``: those, with two populations that revert to the minimum.
    - ``cointegrated``: the gaps are stationary, by the exact condition that allows for ar. It is
      missing where reversion or ar varies by population, since no condition is known.
    - ``gaps halve``: an expected gap halves ``within`` so many years.

    The prior gives reversion = 0 no weight, so the first three are no evidence of reversion.
    The last can be, and ``compare`` weighs the model against the one without.
    """
    if not within > 0:
        raise InputError(f"within must be a positive number of years, not {within!r}.")
    d = _dynamics(*_unpack(source))
    first = d.is_common("drift") & d.is_common("reversion") & (d.reversion > 0).all(axis=(1, 2))
    first &= (d.ar == 0).all(axis=(1, 2))
    is_known = d.has_linear_gaps | (d.reversion == 0).all(axis=(1, 2))
    conditions = {
        "proposition 1": first,
        "proposition 2": first & (d.sigma.shape[1] == 2) & (d.rank == MINIMUM),
        "cointegrated": np.where(is_known, d.persistence < 1, np.nan),
        "gaps halve": np.where(is_known, d.half_life <= within, np.nan),
    }
    means = {name: np.mean(holds) for name, holds in conditions.items()}
    return pd.Series(means, name="probability").rename_axis("condition")


def long_run(source: Source, draws: int = 200) -> pd.DataFrame:
    """The exact limits. A fit's ``value`` is the median over ``draws``, beside a 90% interval.

    ``trend`` is every population's yearly change in κ, and ``extra_drift`` is the part of it that
    reversion causes. ``spread`` is the expected maximum less the minimum, and ``half_life`` the
    years in which an expected gap halves.

    With two populations, no ar, and s the standard deviation of the difference of their shocks,
    these are Proposition 2:

        extra_drift = −s √(λ / (2π (2 − λ))),   spread = s √(2 / (π λ (2 − λ)))

    With more, the expected extremes of the stationary Gaussian gaps come from quadrature.
    """
    require_whole(draws=draws)
    model, parameters = _unpack(source)
    d = _dynamics(model, spread(parameters, min(draws, parameters.sizes["sample"])))
    _require_stationary(d)
    if not d.has_linear_gaps.all() or d.rank not in (MINIMUM, MEAN, MAXIMUM):
        raise UnsupportedDataError(
            "The exact limits need a common reversion and ar, and the minimum, mean or maximum as "
            "the target. Use simulate_long_run."
        )
    pull, ar = d.reversion[:, :1], d.ar[:, :1]
    sd = d.sigma * np.sqrt((1 + ar) / ((1 - ar) * pull * (2 + 2 * ar - pull)))
    centre = (d.drift - d.drift.mean(axis=1, keepdims=True)) / pull
    low, high = np.array([_extremes(*law) for law in zip(centre, sd, d.rho, strict=True)]).T
    target: dict[int, Any] = {MINIMUM: low, MEAN: 0.0, MAXIMUM: high}
    extra = (pull / (1 - ar)).ravel() * target[d.rank]
    values = {"extra_drift": extra, "trend": d.own_trend + extra, "spread": high - low}
    table = pd.DataFrame(values | {"half_life": d.half_life}).rename_axis(columns="quantity")
    # No means: the half-life has none while the posterior reaches down to reversion = 0.
    return table.quantile([0.5, 0.05, 0.95]).T.set_axis(["value", "5%", "95%"], axis=1)


def _require_stationary(d: Dynamics) -> None:
    if (d.persistence >= 1).any():
        raise UnsupportedDataError(
            "A long run needs 0 < reversion < 2 (1 + ar) in every population, or the gaps may "
            f"grow without limit. That fails for {np.mean(d.persistence >= 1):.1%} of the values."
        )


def _extremes(centre: np.ndarray, sd: np.ndarray, rho: np.ndarray) -> tuple[float, float]:
    """The expected minimum and maximum of one-factor Gaussians, given on (population, 1)."""
    loading, own = sd * rho, sd * np.sqrt(1 - rho**2)
    if len(centre) == 2:
        s = math.hypot(*own.ravel(), np.ptp(loading))
        z = float(np.ptp(centre)) / s
        half = s * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) + z * (special.ndtr(z) - 0.5))
        return centre.mean() - half, centre.mean() + half
    common, weights = _normal_grid(41)
    # Given the common shock, the populations are independent. Its average part moves none apart.
    means = (centre + (loading - loading.mean()) * common)[..., None]
    x = np.linspace((means - 7 * own.max()).min(), (means + 7 * own.max()).max(), 301)
    below = special.ndtr((x - means) / own[..., None])
    low = x[0] + weights @ np.trapezoid((1 - below).prod(axis=0), x)
    return low, x[-1] - weights @ np.trapezoid(below.prod(axis=0), x)


def _normal_grid(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Even nodes, which unlike Gauss-Hermite's resolve the near steps that rho close to 1 makes."""
    nodes = np.linspace(-7, 7, size)
    return nodes, special.softmax(-(nodes**2) / 2)


def simulate_long_run(source: Source, paths: int = 1000, seed: int | None = None) -> pd.DataFrame:
    """The ``value`` of ``long_run``'s limits by simulation, with its Monte Carlo error ``se``.

    It serves any target, and parameters that vary by population; a fit's are held at their
    posterior means. Paths start level, run until that is forgotten, and are measured for 400 years.
    """
    require_whole(2, paths=paths)
    model, parameters = _unpack(source)
    d = _dynamics(model, parameters.mean("sample", keepdims=True))
    _require_stationary(d)
    burn_in = 10 * float(d.half_life[0])
    if burn_in > _LONGEST_BURN_IN:
        raise UnsupportedDataError(
            f"Gaps take {d.half_life[0]:,.0f} years to halve, which is too slow to simulate."
        )
    rng, now = np.random.default_rng(seed), np.zeros((paths, d.sigma.shape[1], 2))
    for _ in range(1 + int(burn_in / _YEARS_AT_A_TIME)):
        now = simulate_walk(rng, now, _YEARS_AT_A_TIME, **vars(d))
    start, ranges = now[..., -1].min(axis=1), []
    for _ in range(_MEASURED_YEARS // _YEARS_AT_A_TIME):
        now = simulate_walk(rng, now, _YEARS_AT_A_TIME, **vars(d))
        ranges.append(np.ptp(now, axis=1).mean(axis=1))
    trend = (now[..., -1].min(axis=1) - start) / _MEASURED_YEARS
    values = {"extra_drift": trend - d.own_trend, "trend": trend, "spread": np.mean(ranges, axis=0)}
    table = pd.DataFrame(values).rename_axis(columns="quantity")
    return pd.DataFrame({"value": table.mean(), "se": table.sem()})


def long_run_table(
    reversions: Sequence[float] = (0.0125, 0.025, 0.05, 0.1, 0.2, 0.4),
    populations: Sequence[int] = (2, 3, 4, 8, 16, 32),
    *,
    paths: int = 1000,
    seed: int | None = None,
) -> pd.DataFrame:
    """Tables 1 and 2: the ``extra_drift`` and ``spread`` under independent shocks with sigma 1.

    Each has its ``exact`` and ``simulated`` value, and the latter's Monte Carlo error ``se``.
    """
    for count in populations:
        require_whole(2, populations=count)
    rng, rows = np.random.default_rng(seed), {}
    for key in ((reversion, count) for reversion in reversions for count in populations):
        given = {"reversion": key[0], "sigma": np.ones(key[1])}
        found = simulate_long_run(given, paths, int(rng.integers(2**63)))
        found = found.rename(columns={"value": "simulated"}).assign(exact=long_run(given)["value"])
        rows[key] = found.loc[["extra_drift", "spread"], ["exact", "simulated", "se"]].stack()
    return pd.DataFrame(rows).T.rename_axis(["reversion", "populations"])


def minimum_falls(source: Source, draws: int = 400) -> float:
    """The probability that next year's lowest κ is below the last year's.

    Given the common shock the populations are independent, so this is the paper's product of
    normal probabilities, integrated over that shock. A fit's is the average over its ``draws``.
    Given parameters need ``kappa``, the present levels, and take the last step to be 0.
    """
    require_whole(draws=draws)
    model, parameters = _unpack(source)
    parameters = spread(parameters, min(draws, parameters.sizes["sample"]))
    d = _dynamics(model, parameters)
    if "kappa" not in parameters:
        if isinstance(source, Mapping):
            raise InputError("Give kappa too: each population's present level.")
        parameters["kappa"] = model.maximum(source.data).parameters.kappa
    kappa = parameters["kappa"].to_numpy()
    history = kappa[..., -2:] if "year" in parameters.dims else np.stack([kappa, kappa], axis=-1)
    if np.isnan(history).any():
        raise UnsupportedDataError("This needs every population's κ in the last two years.")
    history = np.broadcast_to(history, (*d.sigma.shape[:2], 2))
    calm = replace(d, sigma=0 * d.sigma)
    expected = simulate_walk(np.random.default_rng(0), history, 1, **vars(calm))
    margin = (expected - history[..., -1:].min(axis=1, keepdims=True)) / d.sigma
    common, weights = _normal_grid(1401)
    all_stay_above = [
        special.ndtr((z + rho * common) / np.sqrt(1 - rho**2)).prod(axis=0) @ weights
        for z, rho in zip(margin, d.rho, strict=True)
    ]
    return float(1 - np.mean(all_stay_above))
