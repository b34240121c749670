"""A standard table with its improvements, as a source of paths."""

from __future__ import annotations

import functools
import numbers
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import kannisto, limits
from bayesmort.data.errors import InputError, UnsupportedDataError, warn_caller
from bayesmort.data.labels import BOTH_SEXES, listing, parse_sex, quoted, runs
from bayesmort.data.lists.wording import warn
from bayesmort.data.panel import countries, sexes
from bayesmort.data.selection import match_populations
from bayesmort.data.standard.grid import NO_YEAR
from bayesmort.data.standard.reader import Source, Standard, read_scale, read_table
from bayesmort.inference.fit import Fit, load
from bayesmort.inference.forecasting import central
from bayesmort.inference.forecasting.central import AGES
from bayesmort.inference.forecasting.path_rates import PathRates, lazy
from bayesmort.models.base.rates import DIMS

SEXES = ("male", "female")
CERTAIN_DEATH = 20.0
"""The force of mortality that stands for q = 1."""

_YOUNGEST_END = 90  # of a table that can be closed
_PERCENTS = (10, 1000)
_LARGEST_FALL = 0.05


class BaseTable:
    """Death probabilities of a base year, times a percentage, with improvements.

        q[x,t] = percent / 100 · q[x] · Π (1 − improvement[x,s]),  s = year + 1, ..., t

    With a fit, the force of mortality moves from the base year as the fit's does, path by path.
    It takes a fit's place in ``value`` and ``forecast``, and is a ``reference`` for ``experience``.

    Args:
        tables: By sex, XTbML, CSV, a workbook or a Series; or one file that has both sexes.
            ``"FILE#2"`` or ``"FILE#ultimate"`` chooses among a file's tables. In a list, each
            table takes over at its first age from the one before.
        year: The base year.
        percent: Such as 95; or by sex.
        improvements: A national fit; scales by sex, by age or by age and year, whose last year
            holds for ever; or one yearly fall, such as 0.015.
        population: The fit's country, if it has several.

    Example::

        table = BaseTable({"male": "t3534.xml"}, year=2012, improvements={"male": "t3610.xml"})
        life_expectancy(forecast(table, 80), 65, "cohort").sel(year=2026)
    """

    def __init__(
        self,
        tables: Mapping[str, Source | Sequence[Source]] | Source,
        *,
        year: int | None = None,
        percent: float | Mapping[str, float] = 100,
        improvements: Fit | Mapping[str, Source] | Source | float | None = None,
        population: str | None = None,
    ) -> None:
        earliest, latest = limits.CALENDAR_YEARS
        if not isinstance(year, int | np.integer) or not earliest <= int(year) <= latest:
            raise InputError(f"A table needs its base year, such as year=2012, not {year!r}.")
        self.year = int(year)
        self.sexes = tuple(sex for sex in SEXES if sex in _by_sex(tables, SEXES, "tables"))
        self.percent = _percents(_by_sex(percent, self.sexes, "percent", every=True))
        self.fit: Fit | None = None
        self.followed: list[str] = []
        self._scales: dict[str, Standard] = {}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sources = _by_sex(tables, self.sexes, "tables")
            self._tables = {sex: _joined(sources[sex], sex, self.year) for sex in self.sexes}
            self._take(improvements, population)
        self.doubts = tuple(dict.fromkeys(str(one.message) for one in caught))
        for one in {str(one.message): one for one in caught}.values():
            warn_caller(one.message)

    def _take(self, improvements: Any, population: str | None) -> None:
        if isinstance(improvements, str | os.PathLike) and Path(improvements).suffix == ".nc":
            improvements = load(improvements)
        if isinstance(improvements, Fit):
            central.require_nation(improvements, "The source of improvements")
            self.fit = improvements
            self.followed = _followed(improvements.data, self.sexes, population)
            _check_base_year(improvements, self.year)
            return
        if population is not None:
            raise InputError("population chooses among a fit's countries, and no fit was given.")
        if improvements is None:
            warn(
                f"The table has no improvements, so the rates of {self.year} hold for ever. Give "
                "improvements, or confirm that with improvements=0."
            )
        given = _by_sex(
            0 if improvements is None else improvements, self.sexes, "improvements", True
        )
        self._scales = {sex: _scale(given[sex], sex, self.year) for sex in self.sexes}

    @property
    def names(self) -> list[str]:
        """Of the populations of its paths."""
        return [f"Table {sex}" for sex in self.sexes]

    @property
    def first_year(self) -> int:
        """That of its paths: the base year, or the one after a fit's data."""
        return self.year if self.fit is None else int(self.fit.data["year"][-1]) + 1

    @property
    def ages(self) -> np.ndarray:
        return AGES[max(table.values.index[0] for table in self._tables.values()) :]

    @property
    def is_static(self) -> bool:
        """Whether its rates are the same in every year."""
        scales = self._scales.values()
        return self.fit is None and not any(scale.values.any(axis=None) for scale in scales)

    @property
    def description(self) -> str:
        """The tables, a rate of each by which to check them, and the improvements."""
        parts = []
        for sex, table in self._tables.items():
            q, age = table.values[NO_YEAR], max(table.values.index[0], 65)
            parts.append(
                f"{sex.capitalize()}s: {self.percent[sex]:g}% of {table.name}, whose q at {age} is "
                f"{q[age]:.4g} in {self.year}."
            )
            if sex in self._scales:
                scale = self._scales[sex]
                last = _at_ages(scale.values)[age, -1]
                parts.append(f"Improvements: {scale.name}, ending on {last:.2%} a year at {age}.")
        if self.fit is not None:
            whose = listing(dict.fromkeys(self.followed))
            parts.append(f"Improvements: {self.fit.model.label}, for {whose}.")
        return " ".join(parts)

    def __repr__(self) -> str:
        return self.description

    def rates(self, years: np.ndarray) -> np.ndarray:
        """The central force of mortality on (sex, year, ``AGES``); NaN where there is none."""
        if self.fit is not None:
            rates = central.central_rates(self.fit, self.followed, np.append(years, self.year))
            return _improved(self.forces[:, None], central.filled(rates[:, :-1] / rates[:, -1:]))
        falls = [_falls(self._scales[sex].values, self.year, years) for sex in self.sexes]
        q = self._probabilities[:, None]
        return _force(np.where(q < 1, q * np.array(falls), q))

    def paths(self, horizon: int, count: int | None, of_fit: xr.Dataset | None) -> xr.Dataset:
        """What ``forecast`` gives. ``of_fit`` is the forecast of the fit, if there is one."""
        years, ages = self.first_year + np.arange(horizon), self.ages
        about = {"sex": BOTH_SEXES if len(self.sexes) == 2 else self.sexes[0], "source": ""}
        attrs = about | {"simulated": 0, "parameters": "fixed", "warnings": ""}
        if of_fit is None:
            shape = count or 1, len(self.sexes), horizon, len(ages)
            rate = np.broadcast_to(self.rates(years)[..., ages], shape)
        else:
            shape = of_fit.sizes["sample"], len(self.sexes), horizon, len(ages)
            rate = lazy(shape, self._along(of_fit))
            attrs = of_fit.attrs | {"sex": about["sex"]}
        attrs |= {"model": "a standard table", "origin": self.first_year - 1}
        attrs["table"] = self.description
        attrs["warnings"] = "\n".join([*self.doubts, *str(attrs["warnings"]).splitlines()])
        coords = {
            "sample": np.arange(shape[0]),
            "population": self.names,
            "sex": ("population", list(self.sexes)),
            "country": ("population", ["Table"] * len(self.sexes)),
            "year": years,
            "age": ages,
            "age_width": ("age", np.ones(len(ages))),
        }
        variable = xr.Variable(DIMS, rate, {"long_name": "central death rate"})
        return xr.Dataset({"rate": variable}, coords, attrs)

    def _along(self, of_fit: xr.Dataset) -> Any:
        """The function that ``lazy`` needs. Ages that the fit lacks move as its nearest do."""
        assert self.fit is not None
        each = [PathRates(of_fit.sel(population=[name])) for name in self.followed]
        bases = self._fits_base_year
        if self.year >= self.first_year:
            # The table then says where rates stand in that year, whichever way they came.
            at = np.array([self.year - self.first_year])
            if at[0] >= of_fit.sizes["year"]:
                raise InputError(f"Forecast at least as far as the table's base year, {self.year}.")
            bases = [central.at_single_ages(rates, 0, at) for rates in each]

        def compute(*positions: np.ndarray) -> np.ndarray:
            samples, populations, years, ages = positions
            parts = []
            for n in populations:
                own, base = self.ages[ages], bases[n]
                nearest = central.nearest_known(base[0, 0])[own]
                change = central.at_single_ages(each[n], 0, years, nearest) / base[..., nearest]
                parts.append(_improved(self.forces[n, own], change[samples]))
            return np.stack(parts, axis=1)

        return compute

    @functools.cached_property
    def _fits_base_year(self) -> list[np.ndarray]:
        assert self.fit is not None
        rates = central.central_rates(self.fit, self.followed, np.array([self.year]))
        return list(rates[:, None])

    @functools.cached_property
    def _probabilities(self) -> np.ndarray:
        """Of the base year, on (sex, ``AGES``). A table's last q of 1 stays 1."""
        q = np.array([self._tables[sex].values[NO_YEAR].reindex(AGES) for sex in self.sexes])
        shares = np.array([[self.percent[sex] / 100] for sex in self.sexes])
        return np.where(q < 1, q * shares, q)

    @functools.cached_property
    def forces(self) -> np.ndarray:
        """Of the base year, on (sex, ``AGES``)."""
        return _force(self._probabilities)


def _force(q: np.ndarray) -> np.ndarray:
    return -np.log1p(-np.minimum(q, -np.expm1(-CERTAIN_DEATH)))


def _improved(force: np.ndarray, change: np.ndarray) -> np.ndarray:
    return np.where(force > CERTAIN_DEATH - 1, force, force * change)


def _by_sex(given: Any, wanted: Sequence[str], name: str, every: bool = False) -> dict[str, Any]:
    """One thing for all sexes, or each sex's own."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(wanted, given)
    found = {parse_sex(sex): own for sex, own in given.items()}
    if not found or not set(found) <= set(SEXES):
        raise InputError(f"{name} go by male and female, not by {listing(map(quoted, given))}.")
    if every and (lacking := [sex for sex in wanted if sex not in found]):
        raise InputError(f"There is a table for {lacking[0]}s, but {name} has nothing for them.")
    return {str(sex): own for sex, own in found.items()}


def _percents(given: dict[str, Any]) -> dict[str, float]:
    for percent in given.values():
        if (
            not isinstance(percent, numbers.Real)
            or not _PERCENTS[0] <= float(percent) <= _PERCENTS[1]
        ):
            raise InputError(
                f"percent must be from {_PERCENTS[0]} to {_PERCENTS[1]:,}, not {percent!r}. Write "
                "95% as 95."
            )
    return {sex: float(percent) for sex, percent in given.items()}


def _joined(sources: Any, sex: str, year: int) -> Standard:
    """One sex's q, to age 120."""
    parts = [
        read_table(own, sex, year)
        for own in (sources if isinstance(sources, list | tuple) else [sources])
    ]
    if not parts:
        raise InputError(f"There is no table for {sex}s.")
    parts.sort(key=lambda part: part.values.index[0])
    name, q = parts[0].name, parts[0].values[NO_YEAR]
    for part in parts[1:]:
        first = part.values.index[0]
        if first > q.index[-1] + 1:
            raise InputError(f"{name} ends at {q.index[-1]}, and {part.name} starts at {first}.")
        q = pd.concat([q.loc[: first - 1], part.values[NO_YEAR]])
        name += f", then from {first} {part.name}"
    last = int(q.index[-1])
    if last < _YOUNGEST_END:
        raise UnsupportedDataError(
            f"{name} ends at age {last}. Give a list of tables, with one for the older ages."
        )
    if last < kannisto.LAST_AGE and q[last] < 1:
        ages, later = q.index[-kannisto.SPAN :].to_numpy(), AGES[last + 1 :]
        forces = kannisto.extend(_force(q[ages].to_numpy()), ages + 0.5, last + 1, later + 0.5)
        q = pd.concat([q, pd.Series(-np.expm1(-forces), later)])
        warn(f"{name} ends at age {last}, and was carried on by a Kannisto curve.")
    return Standard(name, q.reindex(AGES[q.index[0] :]).ffill().to_frame(NO_YEAR))


def _scale(source: Any, sex: str, year: int) -> Standard:
    if isinstance(source, numbers.Real):
        if not abs(float(source)) <= _LARGEST_FALL:
            raise InputError(
                f"Improvements of {source!r} a year are too many. Write 1.5% as 0.015."
            )
        return Standard("one rate", pd.DataFrame({NO_YEAR: [float(source)]}))
    scale = read_scale(source, sex)
    years = scale.values.columns
    if len(years) > 1 and years[0] > year + 1:
        raise InputError(
            f"{scale.name} has the years {runs(years)}, and a table of {year} needs them from "
            f"{year + 1}."
        )
    return scale


def _at_ages(scale: pd.DataFrame) -> np.ndarray:
    """On (``AGES``, year). The first age holds below it, and the last above it."""
    return scale.reindex(AGES, method="nearest").to_numpy()


def _falls(scale: pd.DataFrame, base: int, years: np.ndarray) -> np.ndarray:
    """q in some years over q in the base year, on (year, ``AGES``)."""
    every = np.arange(min(years.min(), base), max(years.max(), base) + 1)
    columns = (every - scale.columns[0]).clip(0, scale.shape[1] - 1)
    total = np.log1p(-_at_ages(scale)).T[columns].cumsum(axis=0)
    return np.exp(total[years - every[0]] - total[base - every[0]])


def _followed(data: xr.Dataset, wanted: Sequence[str], asked: str | None) -> list[str]:
    """The fit's population for each sex."""
    names = data["population"].to_numpy().tolist()
    sex_of, country_of = (dict(zip(names, f(data), strict=True)) for f in (sexes, countries))
    chosen = match_populations([asked], names, country_of.values()) if asked else names
    if len(known := dict.fromkeys(country_of[name] for name in chosen)) > 1:
        raise InputError(
            f"The fit has {listing(known, 30)}. Say whose improvements the table takes, as in "
            f"population={quoted(next(iter(known)))}."
        )
    followed = []
    for sex in wanted:
        own = [name for name in chosen if sex_of[name] == sex or sex_of[name] not in SEXES]
        if not own:
            raise InputError(
                f"There is a table for {sex}s, but the fit has only {sex_of[chosen[0]]}s. Fit it "
                "with --sex male,female."
            )
        followed.append(own[0])
    return followed


def _check_base_year(fit: Fit, year: int) -> None:
    first, last = fit.data["year"].to_numpy()[[0, -1]]
    if not first <= year <= last + central.MOST_YEARS_BEYOND:
        raise UnsupportedDataError(
            f"The table is of {year}, and the fit's data are of {first}-{last}. Fit years that "
            "cover the table's."
        )
    unusual = (*getattr(fit.model, "shocks", ()), *getattr(fit.model, "pandemic", ()))
    if year in unusual and year <= last:
        warn(
            f"The fit has an excess of deaths in {year}, the table's base year, and improvements "
            "include its fading. If the table leaves that excess out, its rates will be too low: "
            "give the year whose trend it stands for."
        )
