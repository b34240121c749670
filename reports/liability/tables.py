"""Mortality for another system to value on: a table of q, a scale of improvement, and scenarios."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import BayesmortWarning, InputError
from bayesmort.data.kannisto import LAST_AGE
from bayesmort.data.output import PathLike, atomic, check_writable, csv_text, write_csv, write_excel
from bayesmort.data.records import groups
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting import central, handover
from bayesmort.inference.forecasting.base_table import BaseTable
from bayesmort.inference.forecasting.summaries import credit
from bayesmort.inference.reference import FOLLOWS
from bayesmort.inference.sampling import check_settings
from bayesmort.models.effects import EFFECT
from bayesmort.valuation.benefits import SEXES
from bayesmort.valuation.futures import NO_PANDEMIC, USUAL_HORIZON, Futures, Mortality, effects_of
from bayesmort.valuation.mortality import choose_populations
from bayesmort.valuation.result import Valuation

MOST_SCENARIOS = 2000
_SCENARIOS_AT_A_TIME = 100
_HOW = (
    "q is the chance of dying in the calendar year, for one who has that exact age at its start. "
    "A cohort's survival on it is the mean over the paths, smoothed. An improvement is "
    "1 − q(age, year) / q(age, year − 1); past ones are a smooth trend, which bridges a pandemic."
)


def save_tables(
    source: Mortality | Valuation,
    path: PathLike,
    *,
    scenarios: int = 0,
    population: str | None = None,
    paths: int = 4000,
    seed: int | None = None,
    **options: Any,
) -> None:
    """Write the best-estimate table of q to age 120, and its scale of improvement.

    Both are smooth, by sex, age and year, and the scale has past years too. Annuities on the table
    equal the mean of those on the paths. ``BaseTable`` reads both back.

    Args:
        source: A fit or a ``BaseTable``; or a ``Valuation``, whose settings and paths are then
            used. Where rates depend on the size of pension, the table is by amounts: those of the
            valuation's members, or else of the book's last year.
        path: A folder, for ``q.csv``, ``improvements.csv`` and ``scenarios.csv``; or an ``.xlsx``.
        scenarios: How many of the paths to write too, as q by scenario, sex, year and age.
        population, paths, seed, options: As for ``value``.
    """
    is_workbook = Path(path).suffix.lower() == ".xlsx"
    if Path(path).suffix.lower() == ".csv" or (scenarios and is_workbook):
        raise InputError(
            f"Cannot write {path}: give a folder, or an .xlsx if there are no scenarios."
        )
    check_writable(path, folder=not is_workbook)
    check_settings(scenarios=scenarios or None, paths=paths, seed=seed)
    tables = Tables.of(source, population, paths, seed, options)
    count = min(tables.twins[0].sizes["sample"], MOST_SCENARIOS)
    if scenarios > count:
        raise InputError(f"There can be at most {count:,} scenarios here, not {scenarios:,}.")
    q, scale = tables.best_estimate()
    about = tables.twins[0].attrs
    if isinstance(source, Valuation):
        about = about | {"pandemic": source.basis.pandemic}
    if is_workbook:
        items = {"method": _HOW, "source": credit(about)}
        items |= {
            key: about[key] for key in ("model", "table", "pandemic", "warnings") if key in about
        }
        notes = pd.DataFrame([own for own in items.items() if own[1]], columns=["item", "value"])
        write_excel({"q": q, "Improvements": scale, "About": notes}, path)
        return
    said = {"source": credit(about)} if credit(about) else {}
    assumed = {"pandemic": about["pandemic"]} if about.get("pandemic") else {}
    write_csv(q.assign(**assumed, **said), Path(path, "q.csv"))
    write_csv(scale.assign(**assumed, **said), Path(path, "improvements.csv"))
    if scenarios:
        with (
            atomic(Path(path, "scenarios.csv")) as temporary,
            temporary.open("w", encoding="utf-8", newline="") as file,
        ):
            for n, part in enumerate(tables.scenarios(scenarios)):
                text = csv_text(part.assign(**said), digits=6)
                file.write(text.partition("\n")[2] if n else text)


@dataclass(frozen=True, eq=False)
class Tables:
    """The paths from which the tables are made.

    Attributes:
        by_amounts: For each sex, its mean columns in the fit's effects, if that has any.
    """

    futures: Futures
    twins: list[xr.Dataset]
    populations: dict[str, str]
    by_amounts: dict[str, np.ndarray]

    @classmethod
    def of(
        cls, source: Any, population: str | None, paths: int, seed: int | None, options: dict
    ) -> Tables:
        if isinstance(source, Valuation):
            if population or seed is not None or options:
                raise InputError("A valuation has its settings already; give those to value.")
            futures, cohorts = source.workings.futures, source.workings.scheme.cohorts
            means = (
                dict(zip(SEXES, cohorts.classes.by_amounts, strict=True)) if cohorts.classes else {}
            )
            return cls(futures, futures.twins(), cohorts.populations, means)
        if not hasattr(source, "data") and not isinstance(source, BaseTable):
            raise InputError(f"Tables need a fit, a BaseTable or a Valuation, not {source!r:.40}.")
        populations = choose_populations(source, population)
        futures = Futures(source, USUAL_HORIZON, -(-paths // 2), seed, options)
        return cls(futures, futures.twins(), populations, _book_by_amounts(source, populations))

    def best_estimate(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """q and its improvements, each with a row for a sex and age and a column for a year."""
        trends = None
        if self.futures.has_pandemic:
            with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
                trends = self.futures.twins(**NO_PANDEMIC)
        tables, scales = {}, {}
        for sex, name in self.populations.items():
            ages, first = self._ages(name), int(self.twins[0]["year"][0])
            future = self._log_forces(sex, ages, trends)
            past = self._past(name, ages, first)
            logs = np.vstack([future[0] + past, future])
            years = first - len(past) + np.arange(len(logs))
            q = pd.DataFrame(-np.expm1(-np.exp(logs.T)), pd.Index(ages, name="age"), years)
            q = q.reindex(central.AGES[ages[0] :], method="ffill").rename_axis("age")
            q.iloc[-1] = 1.0
            scales[sex] = (1 - q / q.shift(axis=1)).iloc[:, 1:].round(7) + 0.0
            tables[sex] = q.loc[:, first:].round(9)
        return pd.concat(tables, names=["sex"]), pd.concat(scales, names=["sex"])

    def scenarios(self, count: int) -> Iterator[pd.DataFrame]:
        """Blocks of rows. The paths are spread over the posterior's draws."""
        paths = self.twins[0]
        ages = central.AGES[max(self._ages(name)[0] for name in self.populations.values()) :]
        picks = np.arange(count) * paths.sizes["sample"] // count
        years = paths["year"].to_numpy()
        for numbers in itertools.batched(range(count), _SCENARIOS_AT_A_TIME):
            some = paths.isel(sample=picks[list(numbers)])
            rates = np.array([list(self._rates(some, sex, ages)) for sex in self.populations])
            q = -np.expm1(-np.moveaxis(rates, 2, 0))
            q[..., -1] = 1
            labels = [np.add(numbers, 1), list(self.populations), years]
            index = pd.MultiIndex.from_product(labels, names=["scenario", "sex", "year"])
            yield pd.DataFrame(q.reshape(len(index), -1), index, ages)

    def _ages(self, name: str) -> np.ndarray:
        """Those that have rates of their own, above any that the data say nothing of."""
        paths = self.twins[0]
        ages = central.AGES[: max(LAST_AGE, int(paths["age"][-1])) + 1]
        first = next(handover.yearly_rates(paths.isel(sample=[0], year=[0]), name, ages))[0]
        return ages[np.flatnonzero(np.isnan(first)).max(initial=-1) + 1 :]

    def _rates(self, paths: xr.Dataset, sex: str, ages: np.ndarray) -> Iterator[np.ndarray]:
        ratio = np.ones(1)
        if effects := effects_of(self.futures.source):
            columns = self.by_amounts[sex][None]
            ratio = np.exp(effects.log_ratios(paths[EFFECT].to_numpy(), columns, ages)[..., 0])
        for rate in handover.yearly_rates(paths, self.populations[sex], ages):
            yield rate * ratio

    def _log_forces(
        self, sex: str, ages: np.ndarray, trends: list[xr.Dataset] | None
    ) -> np.ndarray:
        def mean(twins: list[xr.Dataset]) -> np.ndarray:
            each = zip(*(self._rates(paths, sex, ages) for paths in twins), strict=True)
            return np.log(handover.mean_forces(map(np.vstack, each)))

        logs, fit = mean(self.twins), self.futures.fit
        if fit is None:
            return logs
        has_bands = bool((fit.data["age_width"][:-1] > 1).any())
        source, base = self.futures.source, 0.0
        if isinstance(source, BaseTable):  # only its improvements are smoothed
            base = np.log(source.forces[source.sexes.index(sex), ages])
        # A pandemic's excess fades too fast to smooth over years. On common paths it has no noise.
        trend = logs if trends is None else mean(trends)
        excess = handover.over_ages(logs - trend, ages, has_bands)
        return base + handover.smoothed(trend - base, ages, has_bands) + excess

    def _past(self, name: str, ages: np.ndarray, year: int) -> np.ndarray:
        """A book's and a table's past is that of their national fit."""
        source: Any = self.futures.source
        if isinstance(source, BaseTable) and source.fit:
            source, name = source.fit, source.followed[source.names.index(name)]
        elif isinstance(source, Fit) and source.reference:
            source, name = source.reference, source.data[FOLLOWS].sel(population=name).item()
        if not central.is_of_nation(source):
            return np.empty((0, len(ages)))
        return handover.past_trend(source, name, ages, year)


def _book_by_amounts(source: Any, populations: dict[str, str]) -> dict[str, np.ndarray]:
    """The mean columns of each sex, by the pensions of the book's last year."""
    if not (effects := effects_of(source)):
        return {}
    data, found = source.data, {}
    weights = data[groups.EXPOSURE_AMOUNT if groups.has_pensions(data) else groups.EXPOSURE]
    for sex, name in populations.items():
        by_year = weights.sel(population=name).sum("age").to_numpy()
        last = by_year[np.flatnonzero(by_year.any(axis=1))[-1]]
        columns = effects.of_groups(data)[data.get_index("population").get_loc(name)]
        found[sex] = last @ columns / last.sum()
    return found
