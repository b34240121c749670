"""The forces of mortality that a scheme's cohorts meet, from forecast paths."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.errors import DataWarning, InputError, UnsupportedDataError, warn_caller
from bayesmort.data.kannisto import LAST_AGE
from bayesmort.data.labels import listing, quoted
from bayesmort.data.panel import countries, sexes
from bayesmort.data.selection import match_populations
from bayesmort.inference.forecasting.base_table import BaseTable
from bayesmort.inference.forecasting.path_rates import EVERY, PATH_YEARS_AT_A_TIME, PathRates
from bayesmort.valuation.benefits import SEXES
from bayesmort.valuation.classes import Classes
from bayesmort.valuation.futures import Mortality
from bayesmort.valuation.members.reader import Members

END_OF_LIFE = 130
"""The age at which all lives end. Of those who reach 110, about one in 100,000 is left."""

_UNRELATED = 0.2  # a correlation


def choose_populations(source: Mortality, asked: str | None) -> dict[str, str]:
    """The population whose rates each sex takes. A sex that the source lacks has no entry."""
    if isinstance(source, BaseTable):
        if asked is not None:
            raise InputError("With a standard table, give the population to the table itself.")
        return dict(zip(source.sexes, source.names, strict=True))
    data = source.data
    if "age" not in data.dims or "deaths" not in data:
        raise UnsupportedDataError("A valuation needs a fit of death rates, not of the record.")
    names, country = data["population"].to_numpy().tolist(), countries(data)
    chosen = names if asked is None else match_populations([str(asked)], names, country)
    positions = [names.index(name) for name in chosen]
    if len(known := dict.fromkeys(country[positions])) > 1:
        raise InputError(
            f"The fit has {listing(known, 30)}. Say whose rates the members take, as in "
            f"--population {quoted(country[0])}."
        )
    found = {str(sexes(data)[n]): names[n] for n in positions}
    if set(found) <= set(SEXES):
        return found
    about = "both sexes together" if "total" in found else "no stated sex"
    warn_caller(
        f"The fit is of {about}, so men and women are valued on the same rates. For a rate of "
        "each, fit with --sex male,female.",
        DataWarning,
    )
    return dict.fromkeys(SEXES, chosen[0])


def require_sexes(members: Members, populations: dict[str, str], is_table: bool) -> None:
    """Refuse members or partners of a sex that has no rates."""
    for who, column in (("member", "sex"), ("partner", "partner_sex")):
        lacking = ~members.table[column].isin(list(populations)).to_numpy()
        if lacking.any():
            first = int(lacking.argmax())
            remedy = "Value on a fit of both sexes: --sex male,female."
            if is_table:
                remedy = "Give a table for each sex."
            raise UnsupportedDataError(
                f"There are only {next(iter(populations))} rates here, but "
                f"{members.faults.place(first)} has a {members.table[column][first]} {who} "
                f"({lacking.sum():,} in all). {remedy}"
            )


def require_ages(members: Members, first_age: int, is_table: bool) -> None:
    """Refuse members or partners who are younger than the rates."""
    for who, column in (("member", "age"), ("partner", "partner_age")):
        ages = members.table[column].to_numpy()
        if (is_young := ages.round(9) < first_age).any():
            first = int(is_young.argmax())
            youngest = int(members.table[["age", "partner_age"]].min().min())
            what, remedy = "fit", f"Fit again, with --ages from {youngest}."
            if is_table:
                what, remedy = "table", f"Give a list of tables, the first from age {youngest}."
            raise UnsupportedDataError(
                f"The {what} starts at age {first_age}, but {members.faults.place(first)} has a "
                f"{who} aged {ages[first]:.4g} ({is_young.sum():,} in all are younger). {remedy}"
            )


def warn_if_sexes_are_unrelated(paths: xr.Dataset, names: list[str], year: int) -> None:
    """In a model of each population on its own, men's bad futures offset women's good ones."""
    if len(names) == 2:
        rates = paths["rate"].sel(population=names, year=year)
        level = np.log(rates.transpose("population", "sample", "age").to_numpy()).mean(axis=-1)
        if np.corrcoef(*level)[0, 1] < _UNRELATED:
            warn_caller(
                "In this model men's and women's death rates hardly move together, so the risk of "
                "a scheme with both is understated. In adaptive-reversion they share their trend.",
                DataWarning,
            )


@dataclass(frozen=True, eq=False)
class Cohorts:
    """Lives of each sex and whole age, followed from the valuation date.

    Attributes:
        numbers: Twice the age, and one more for women, in rising order.
        start: The valuation date in years, such as 2025.25.
        certain: The years until the last guarantee ends.
        classes: Where members have rates of their own, by which the numbers are then divided.
    """

    numbers: np.ndarray
    populations: dict[str, str]
    start: float
    certain: int = 0
    classes: Classes | None = None

    def age_of(self, numbers: Any) -> Any:
        return numbers // (2 * self._count)

    @property
    def has_both_sexes(self) -> bool:
        return len(np.unique(self.numbers // self._count % 2)) == 2

    @property
    def _count(self) -> int:
        return self.classes.count if self.classes else 1

    @property
    def years(self) -> int:
        return max(END_OF_LIFE - int(self.age_of(self.numbers[0])), self.certain)

    @property
    def last_year(self) -> int:
        """That in which the youngest reach the table's last age. Its rates hold after it."""
        return int(np.ceil(self.start)) + max(LAST_AGE - int(self.age_of(self.numbers[0])), 0)

    def forces(self, paths: xr.Dataset) -> Iterator[np.ndarray]:
        """For each year from the valuation date, the force on (cohort, sample) of those left."""
        plain, kind = np.divmod(self.numbers, self._count)
        numbers, row = np.unique(plain, return_inverse=True)
        if not self.classes:
            yield from self._usual_forces(paths, numbers)
            return
        ages, is_female = np.divmod(plain, 2)
        ratios = self.classes.ratios(paths, np.arange(END_OF_LIFE))
        for k, force in enumerate(self._usual_forces(paths, numbers)):
            left = slice(np.searchsorted(row, len(force)))
            yield force[row[left]] * ratios[ages[left] + k, is_female[left], kind[left]]

    def _usual_forces(self, paths: xr.Dataset, numbers: np.ndarray) -> Iterator[np.ndarray]:
        """A year that spans two calendar years takes from each in proportion."""
        rates = PathRates(paths.sel(population=list(dict.fromkeys(self.populations.values()))))
        if rates.unclosed:
            raise rates.unclosed
        ages, is_female = np.divmod(numbers, 2)
        of_sex = np.array(
            [rates.names.index(self.populations.get(s, rates.names[0])) for s in SEXES]
        )
        population, (first, part) = of_sex[is_female], divmod(self.start, 1)

        ahead = _ReadAhead(rates, self.last_year)

        def read(year: int, ages: np.ndarray) -> np.ndarray:
            """On (row of ``ages``, cohort, sample)."""
            result = np.empty((*ages.shape, rates.sizes["sample"]))
            for n in np.unique(population[: ages.shape[1]]):
                own = population[: ages.shape[1]] == n
                groups, order = np.unique(rates.groups(ages[:, own]), return_inverse=True)
                rates.require_ages(n, groups)
                result[:, own] = ahead.closed(n, min(year, self.last_year), groups).T[order]
            return result

        this_year = read(int(first), ages[None])[0] if part else None
        for k in range(self.years):
            now = ages[ages + k < END_OF_LIFE] + k
            if this_year is None:
                yield read(int(first) + k, now[None])[0]
            else:
                later, a_year_older = read(int(first) + k + 1, np.array([now, now + 1]))
                yield (1 - part) * this_year[: len(now)] + part * later
                this_year = a_year_older


class _ReadAhead:
    """The rates of one year after another, read several years at a time."""

    def __init__(self, rates: PathRates, last_year: int) -> None:
        self.rates, self.last_year = rates, last_year
        self.years = max(PATH_YEARS_AT_A_TIME // rates.sizes["sample"], 1)
        self.kept: dict[int, tuple[range, int, np.ndarray]] = {}

    def closed(self, population: int, year: int, groups: np.ndarray) -> np.ndarray:
        """On (sample, group). Cohorts only age, so no later call needs a younger group."""
        rates = self.rates
        if population not in self.kept or year not in self.kept[population][0]:
            years = range(year, min(year + self.years, self.last_year + 1))
            at = np.concatenate([rates.year_positions(own) for own in years])
            older = np.arange(groups[0], len(rates.table_ages))
            block = rates.closed(EVERY, [population], at, older)[:, 0]
            self.kept[population] = years, groups[0], block
        years, youngest, block = self.kept[population]
        return block[:, year - years[0], groups - youngest]


class MeanSurvival:
    """The mean over paths of each cohort's survival, gathered as the forces go by."""

    def __init__(self, cohorts: Cohorts) -> None:
        self.cohorts, self.paths = cohorts, 0
        self.total = np.zeros((len(cohorts.numbers), cohorts.years))

    def watch(self, forces: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        for year, force in enumerate(forces):
            if year == 0:
                alive = np.ones_like(force)
                self.paths += force.shape[1]
            alive = alive[: len(force)] * np.exp(-force)
            self.total[: len(force), year] += alive.sum(axis=1)
            yield force

    def force(self) -> np.ndarray:
        """The forces that give it, on (cohort's number, year)."""
        hazard = -np.log(np.maximum(self.total / self.paths, 1e-300))
        result = np.zeros((self.cohorts.numbers[-1] + 1, self.cohorts.years))
        result[self.cohorts.numbers] = np.where(self.total > 0, np.diff(hazard, prepend=0), 50)
        return result
