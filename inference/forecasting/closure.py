"""From the ages that a model forecasts to a life table's: every one to 110, and each from data.

``forecast`` leaves coordinates on the paths for this. ``closed_from`` is the age at which each
population's closing curve starts, and ``rate_at_110`` is where it heads. ``informed``, on
(population, age), is there only if the data say nothing of some age. A model that draws on other
data than its panel sets those last two in ``simulate``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.data import kannisto, oldest_ages
from bayesmort.data.errors import UnsupportedDataError
from bayesmort.data.kannisto import LAST_AGE
from bayesmort.data.labels import listing, runs
from bayesmort.data.life_tables import closed_ages
from bayesmort.data.panel import infer_widths
from bayesmort.models.base.rates import as_slice

INFORMED, LAST_RATE, START = "informed", "rate_at_110", "closed_from"
WIDEST_GAP = 10
"""In years of age. A wider one is not bridged."""
LAST_RATE_SD = 0.3
"""Of the logit of the rate at 110. About 0.7, nine paths in ten then head for 0.59 to 0.79."""

_GOLDEN = (5**0.5 - 1) / 2
_BY_AGE = ("population", "age")


def with_closure(
    paths: xr.Dataset, data: xr.Dataset, shocks: tuple[int, ...]
) -> tuple[xr.Dataset, list[str]]:
    """The paths with what their life tables need from the data, and what a user must know of it."""
    data = oldest_ages.set_open_ages_aside(data.drop_sel(year=list(shocks), errors="ignore"), False)
    known = oldest_ages.informed_ages(data)
    by_age = xr.DataArray(known, {dim: data[dim].to_numpy() for dim in _BY_AGE}, _BY_AGE)
    ages, widths = paths["age"].to_numpy(), widths_of(paths)
    found = paths.coords.get(INFORMED, by_age.reindex(age=ages, fill_value=False))
    informed = found.transpose(*_BY_AGE).to_numpy()
    # A model may fit an open age, but the curve takes its place in a table, with no need to say so.
    has_place = np.isfinite(widths) | (ages >= LAST_AGE)
    is_whole = informed[:, has_place].all() if INFORMED in paths.coords else informed.all()
    informed = informed & has_place
    if LAST_RATE not in paths.coords:
        last_rates = oldest_ages.last_rates(data, known)
        paths = paths.assign_coords({LAST_RATE: ("population", last_rates)})
    starts = [Closure(ages, widths, own).start for own in informed]
    paths = paths.assign_coords({START: ("population", starts)})
    if is_whole:
        return paths.drop_vars(INFORMED, errors="ignore"), []
    by_name = zip(paths["population"].to_numpy(), informed, strict=True)
    lacking = {name: runs(ages[~own]) for name, own in by_name if not own.all()}
    note = (
        f"The data are too few, too old or open at ages {_by_population(lacking, len(informed))}. "
        "Life tables leave the model's rates out there: they bridge a short gap, and close the "
        "oldest ages with a Kannisto curve."
    )
    return paths.assign_coords({INFORMED: (_BY_AGE, informed)}), [note]


def widths_of(paths: xr.Dataset | xr.DataArray) -> np.ndarray:
    """The width of each age group."""
    if "age_width" in paths.coords:
        return np.atleast_1d(paths["age_width"])
    return infer_widths(np.atleast_1d(paths["age"]))


def last_rate_shifts(rate: xr.DataArray) -> np.ndarray:
    """How far each path's rate at 110 lies from its curve's, on the logit scale.

    Multiples of the golden ratio spread evenly over the quantiles. They are of the path's number,
    so that it keeps its shift however it is selected.
    """
    if "sample" not in rate.coords or rate["sample"].dtype.kind not in "iu":
        return np.zeros(rate.sizes.get("sample", 1))
    return LAST_RATE_SD * special.ndtri((np.atleast_1d(rate["sample"]) * _GOLDEN + 0.5) % 1)


def closures_of(rate: xr.DataArray) -> list[Closure]:
    """One for each population, from the coordinates that the rates have."""
    ages, widths = np.atleast_1d(rate["age"]), widths_of(rate)
    sizes = {dim: rate.sizes.get(dim, 1) for dim in _BY_AGE}

    def spread(name: str, otherwise: float) -> np.ndarray:
        values = rate[name].variable if name in rate.coords else xr.Variable((), otherwise)
        return values.set_dims(sizes).to_numpy()

    informed = spread(INFORMED, True).astype(bool) & (np.isfinite(widths) | (ages >= LAST_AGE))
    by_population = informed, spread(LAST_RATE, np.nan)[:, 0], spread(START, 0)[:, 0]
    return [Closure(ages, widths, *own) for own in zip(*by_population, strict=True)]


@dataclass(frozen=True, eq=False)
class Closure:
    """How one population's table is made from the age groups of its paths.

    Attributes:
        informed: Whether the data bear on each group.
        last_rate: The rate at 110 for which the curve heads; NaN to follow the paths alone.
        first_start: Where the curve started before any ages were selected; 0 if not known.
    """

    ages: np.ndarray
    widths: np.ndarray
    informed: np.ndarray
    last_rate: float = np.nan
    first_start: int = 0

    @property
    def size(self) -> int:
        """How many groups come before the curve."""
        return int(np.flatnonzero(self.informed).max(initial=-1)) + 1

    @property
    def start(self) -> int:
        """The age from which rates are the curve's; 111 if it has none."""
        end = (self.ages + self.widths)[self.size - 1] if self.size else self.ages[0]
        return int(min(end, LAST_AGE + 1))

    @property
    def is_cut(self) -> bool:
        """Whether a selection has left out the oldest ages that the model forecast."""
        return self.start < self.first_start

    def check(self) -> None:
        """Refuse ages that stop too young."""
        if not self.size:
            raise UnsupportedDataError("The data say too little of these ages for a life table.")
        has_guide = not (self.is_cut or np.isnan(self.last_rate))
        closed_ages(self.ages[: self.size], self.widths[: self.size], has_guide)
        if self.start <= LAST_AGE and len(self._support) < 2:
            raise UnsupportedDataError(f"Too few ages below {self.start} have data for a curve.")

    def lacking(self, groups: np.ndarray) -> np.ndarray:
        """Which of some positions, below the curve, have no rate of their own and no bridge."""
        below, above = self._neighbours(groups)
        width = self.ages[above] - self.ages[below] - self.widths[below]
        # Infants' rates are no guide to children's.
        is_bridged = (below < groups) & (groups < above) & (self.ages[below] > 0)
        return ~self.informed[groups] & ~(is_bridged & (width <= WIDEST_GAP))

    def rates(
        self,
        read: Callable[[np.ndarray], np.ndarray],
        groups: np.ndarray,
        middles: np.ndarray,
        with_curve: bool,
        shift: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """The rates of some of the table's groups, on (..., group); NaN where there is none.

        Args:
            read: Gives the paths' rates at some positions.
            middles: The middle age of every group in the table.
            shift: Of the logit of the rate at 110, for each path.
        """
        on_curve = (groups >= self.size) & with_curve
        own = groups[~on_curve]
        below, above = self._neighbours(own)
        support = self._support if on_curve.any() else own[:0]
        needed = np.unique(np.concatenate([below, above, support]))
        given = read(needed)

        def at(positions: np.ndarray) -> np.ndarray:
            return given[..., as_slice(np.searchsorted(needed, positions))]

        result = np.empty((*given.shape[:-1], len(groups)))
        values = at(below)
        if (gap := ~self.informed[own]).any():
            low, high = middles[below[gap]], middles[above[gap]]
            share = (middles[own[gap]] - low) / np.maximum(high - low, 1)
            values = values.copy()
            values[..., gap] = at(below[gap]) ** (1 - share) * at(above[gap]) ** share
            values[..., self.lacking(own)] = np.nan
        result[..., as_slice(np.flatnonzero(~on_curve))] = values
        if on_curve.any():
            later = middles[groups[on_curve]]
            result[..., as_slice(np.flatnonzero(on_curve))] = kannisto.extend(
                at(support), middles[support], self.start, later, self.last_rate, shift
            )
        return result

    @property
    def _support(self) -> np.ndarray:
        return np.flatnonzero(self.informed & kannisto.support(self.ages, self.start))

    def _neighbours(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest informed positions at or below, and at or above; past the ends, the end."""
        known = np.flatnonzero(self.informed) if self.size else np.zeros(1, dtype=int)
        below = np.searchsorted(known, groups, side="right") - 1
        return known.take(below, mode="clip"), known.take(known.searchsorted(groups), mode="clip")


def describe(starts: Mapping[str, int]) -> str:
    """Where each population's curve starts, as a sentence; empty if none has one."""
    ages = {name: str(age) for name, age in starts.items() if age <= LAST_AGE}
    if not ages:
        return ""
    return f"From age {_by_population(ages, len(starts))}, death rates are from a Kannisto curve."


def _by_population(texts: dict[str, str], populations: int) -> str:
    """``"96"`` if all populations agree, and otherwise ``"96 (SWE, NOR); 94 (ISL)"``."""
    names: dict[str, list[str]] = {}
    for name, text in texts.items():
        names.setdefault(text, []).append(name)
    if len(names) == 1 and len(texts) == populations:
        return next(iter(names))
    return "; ".join(f"{text} ({listing(own, 4)})" for text, own in names.items())
