"""From a fit to one file: its paths, or the table or the chart of a quantity made from them."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.data.kannisto import LAST_AGE
from bayesmort.data.output import PathLike
from bayesmort.data.panel import countries, sexes
from bayesmort.data.selection import match_populations
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting import actuarial, summaries
from bayesmort.inference.forecasting.fitted import FITTED, fitted, has_fitted_rates
from bayesmort.inference.forecasting.forecasts import forecast
from bayesmort.inference.forecasting.path_rates import PathRates
from bayesmort.inference.forecasting.tables import life_table, save_life_table
from bayesmort.inference.forecasting.totals import aggregate
from bayesmort.valuation.annuities import annuity

log = logging.getLogger("bayesmort")

TABLES, PICTURES = (".csv", ".xlsx"), (".png", ".svg", ".pdf")
USUAL_HORIZON = 50
_COHORTS_IN_A_FAN = 20
_CONTRACT = ("timing", "term", "deferred", "frequency", "escalation", "revaluation", "guarantee")
_PARTNER = ("partner_age", "partner_share", "partner_sex")


@dataclass(frozen=True)
class Quantity:
    """Something made from paths.

    Attributes:
        needs, takes: The options that it must have, and the others that it may.
        cohorts: How many cohorts, a year apart, the default horizon follows to the end of life.
        drawn_as: Its name in ``plot.fan``, which then adds its history.
    """

    compute: Callable[..., Any]
    needs: tuple[str, ...] = ()
    takes: tuple[str, ...] = ("age",)
    cohorts: int = 0
    drawn_as: str | None = None


def _at_age(compute: Callable[[xr.Dataset], xr.DataArray]) -> Callable[..., xr.DataArray]:
    def at_age(paths: xr.Dataset, age: int | None = None) -> xr.DataArray:
        values = compute(paths)
        if age is not None and age not in values["age"]:
            first, last = values["age"].to_numpy()[[0, -1]]
            if age > last and (why := PathRates(paths).unclosed):
                raise why
            raise InputError(f"No age group starts at {age}; they run from {first} to {last}.")
        return values if age is None else values.sel(age=[age])

    return at_age


def _variable(name: str) -> Callable[..., xr.DataArray]:
    def variable(paths: xr.Dataset) -> xr.DataArray:
        if name not in paths:
            has = ", ".join(map(str, paths))
            raise UnsupportedDataError(f"These paths have no {name}; they have {has}.")
        return paths[name].assign_attrs(paths.attrs)

    return variable


def _cohort_expectancy(paths: xr.Dataset, age: int) -> xr.DataArray:
    return actuarial.life_expectancy(paths, age, "cohort")


QUANTITIES = {
    "rate": Quantity(_at_age(actuarial.death_rates), drawn_as="rate"),
    "kappa": Quantity(_variable("kappa"), takes=(), drawn_as="kappa"),
    "life-expectancy": Quantity(actuarial.life_expectancy, drawn_as="life_expectancy"),
    "cohort-life-expectancy": Quantity(_cohort_expectancy, ("age",), (), _COHORTS_IN_A_FAN),
    "survival": Quantity(actuarial.survival, ("age",), ("year",), 1),
    "cohort-rates": Quantity(actuarial.cohort_rates, ("age",), ("year",), 1),
    "annuity": Quantity(annuity, ("age", "interest"), ("year", *_CONTRACT, *_PARTNER), 1),
    "improvement": Quantity(_at_age(actuarial.improvement_rates)),
    "qx": Quantity(_at_age(actuarial.death_probabilities)),
    "life-table": Quantity(life_table, takes=("year", "abridged", "interval")),
    "ranking": Quantity(actuarial.life_expectancy, takes=("age", "year")),
}


@dataclass(frozen=True)
class Request:
    """What to write, checked before any fit is opened.

    Attributes:
        quantity: One of ``QUANTITIES``; without one, the paths themselves.
        options: The quantity's, such as ``age``.
        total: How the populations are added up, as ``by`` is for ``aggregate``.
    """

    out: PathLike
    quantity: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    populations: list[str] | None = None
    total: str | None = None

    def __post_init__(self) -> None:
        if self.quantity not in (None, *QUANTITIES):
            known = ", ".join(QUANTITIES)
            raise InputError(f"Unknown quantity {self.quantity!r}; choose from {known}.")
        quantity, name = QUANTITIES[self.quantity or "rate"], self.quantity or "the paths"
        takes = quantity.needs + quantity.takes if self.quantity or self.is_picture else ()
        if lacking := [option for option in quantity.needs if option not in self.options]:
            other = " or --yield-curve" if lacking[0] == "interest" else ""
            raise InputError(f"--quantity {name} needs --{lacking[0]}{other}.")
        if extra := [option for option in self.options if option not in takes]:
            flag = extra[0].replace("_", "-")
            raise InputError(f"--{flag} does not apply to {name}; choose another --quantity.")
        if self.quantity == "life-table" and self.is_picture:
            raise InputError(
                "A life table goes to .csv or .xlsx. For a chart, try life-expectancy."
            )
        if self.total not in (None, "all", "sex", "country"):
            raise InputError(f"--total takes all, sex or country, not {self.total!r}.")

    @property
    def is_picture(self) -> bool:
        kinds = (*(() if self.quantity else (".nc",)), *TABLES, *PICTURES)
        return summaries.check_suffix(self.out, *kinds) in PICTURES

    def write(self, fit: Fit, horizon: int | None, **how: Any) -> None:
        """Forecast, with the arguments of ``forecast``, and write the file."""
        horizon = self._horizon(fit) if horizon is None else horizon
        paths = self._chosen(forecast(fit, horizon, **how), fit)
        if "rate" in paths and self.quantity != "kappa":
            self._say_what_is_assumed(paths, fit.model.settings() | how)
        fixed = None
        if self._is_fan and paths.attrs["parameters"] != "fixed":
            how["parameters"] = "fixed"
            fixed = self._chosen(forecast(fit, horizon, **how), fit)
        self._write(fit, paths, fixed)

    def write_fitted(self, fit: Fit, **how: Any) -> None:
        """As ``write``, for the observed years."""
        paths = fitted(fit, **how)
        is_plain_fan = self._is_fan and self.quantity in (None, "life-expectancy")
        request = (
            replace(self, quantity="ranking") if is_plain_fan and paths.sizes["year"] == 1 else self
        )
        paths = request._chosen(paths, fit)
        if self.quantity != "kappa":
            self._say_what_is_assumed(paths, {})
        request._write(fit, paths, None)

    @property
    def _is_fan(self) -> bool:
        return self.is_picture and self.quantity != "ranking"

    def _write(self, fit: Fit, paths: xr.Dataset, fixed: xr.Dataset | None) -> None:
        if self.quantity == "ranking":
            self._rank(fit, paths)
        elif self.is_picture:
            self._draw(fit, paths, fixed)
        elif self.quantity is None:
            summaries.save_paths(paths, self.out)
        elif self.quantity == "life-table":
            if "year" in self.options:
                paths = paths.sel(year=[PathRates(paths).check_year(self.options["year"])])
            table = life_table(paths, abridged=self.options.get("abridged", False))
            save_life_table(table, self.out, self.options.get("interval", 0.9))
        elif self.quantity == "qx" and not self.options:
            summaries.save_qx_tables(paths, self.out)
        else:
            summaries.save_quantiles(self._values(paths), self.out)

    def _rank(self, fit: Fit, paths: xr.Dataset) -> None:
        """Each sex on its own, side by side."""
        from bayesmort.reports.charts import ranks, style

        observed = None if self.total else fit
        tables = [
            ranks.ranking_numbers(
                paths, "life_expectancy", sex=sex, observed=observed, **self.options
            )
            for sex in (dict.fromkeys(sexes(paths)) if "sex" in paths.coords else [None])
        ]
        if not self.is_picture:
            about = paths.attrs | {"long_name": tables[0].attrs["label"]}
            about["notes"] = tables[0].attrs["title"]
            summaries.write_tables({"Ranking": pd.concat(tables).reset_index()}, about, self.out)
            return
        figure = style.new_figure(6.4 * len(tables), ranks.height_of(len(tables[0])))
        for table, ax in zip(
            tables, figure.subplots(1, len(tables), squeeze=False)[0], strict=True
        ):
            ranks.ranking(table, ax=ax)
        style.save(figure, self.out)

    def _say_what_is_assumed(self, paths: xr.Dataset, settings: Mapping[str, Any]) -> None:
        """What moves a price most, and what no data can yet confirm."""
        if pandemic := paths.attrs.get("pandemic"):
            log.info("%s --set excess_half_life and excess_lasting state your own view.", pandemic)
        if (rate := paths.attrs.get("long_term_rate")) is not None:
            is_own = str(settings.get("long_term_rate")).lower() == "none"
            log.info(
                "In the long run, death rates at the ages nearest 60-80 %s by %s a year, %s.",
                "fall" if rate >= 0 else "rise",
                f"{abs(rate):.2%}",
                "as the fit implies; --set long_term_rate=0.015 chooses another rate"
                if is_own
                else "under the chosen long_term_rate",
            )
        if closure := PathRates(paths).closure:
            is_applied = self.quantity is not None or self.is_picture
            log.info(
                "%s", closure if is_applied else f"For life tables from these paths: {closure}"
            )

    def _values(self, paths: xr.Dataset, **changes: Any) -> xr.DataArray:
        values = QUANTITIES[str(self.quantity)].compute(paths, **{**self.options, **changes})
        return values.isel(population=paths["is_asked"].values) if "is_asked" in paths else values

    @property
    def _youngest(self) -> int:
        return min(self.options["age"], self.options.get("partner_age", self.options["age"]))

    def _horizon(self, fit: Fit) -> int:
        cohorts = QUANTITIES[self.quantity].cohorts if self.quantity else 0
        if not cohorts:
            return USUAL_HORIZON
        cohorts = _COHORTS_IN_A_FAN if self._is_by_valuation_year() else cohorts
        first = int(fit.data["year"][-1]) + 1
        wait = max(self.options.get("year", first) - first, 0)
        return max(LAST_AGE - self._youngest, 0) + wait + cohorts

    def _is_by_valuation_year(self) -> bool:
        """An annuity is one number a path, so its fan runs over the year of valuation."""
        return self.quantity == "annuity" and self.is_picture

    def _chosen(self, paths: xr.Dataset, fit: Fit) -> xr.Dataset:
        if "population" not in paths.dims:
            if self.populations is not None or self.total:
                option = "--total" if self.total else "--populations"
                raise InputError(f"{option} does not apply to a forecast of the record.")
            return paths
        known = paths["population"].to_numpy().tolist()
        names = known if self.populations is None else match_populations(self.populations, known)
        if self.total:
            paths = aggregate(paths.sel(population=names), fit, self.total)
            names = paths["population"].to_numpy().tolist()
        if self._is_fan and len(names) > 1:
            log.info("A fan shows one population, here %s; --populations chooses.", names[0])
        names = names[:1] if self._is_fan else names
        if "partner_age" not in self.options:
            return paths.sel(population=names)
        # A partner may need the other sex of each country.
        both = paths.isel(
            population=np.isin(countries(paths), countries(paths.sel(population=names)))
        )
        return both.assign(is_asked=both["population"].isin(names))

    def _draw(self, fit: Fit, paths: xr.Dataset, fixed: xr.Dataset | None) -> None:
        from bayesmort.reports.charts import fans, style

        figure = style.new_figure(7.2, 4.4)
        what = QUANTITIES[self.quantity].drawn_as if self.quantity else None
        if self.quantity is None or what:
            age = self.options.get("age")
            past: Any = fit
            if self.total:
                is_wanted = has_fitted_rates(fit) and not paths.attrs.get(FITTED)
                past = self._chosen(fitted(fit), fit) if is_wanted else None
            fans.fan(paths, what, age=age, fixed=fixed, observed=past, ax=figure.add_subplot())
        else:
            values, narrow = (None if p is None else self._curve(p) for p in (paths, fixed))
            fans.fan(values, fixed=narrow, ax=figure.add_subplot())  # type: ignore[arg-type]
        style.save(figure, self.out)

    def _curve(self, paths: xr.Dataset) -> xr.DataArray:
        """The quantity along one dimension."""
        options = self.options
        if not self._is_by_valuation_year():
            if "age" not in options:
                raise InputError(f"A fan of {self.quantity} needs --age.")
            values = self._values(paths)
            if values.sizes.get("age") == 1:
                values.attrs["long_name"] += f", at {options['age']}"
            return values
        first = self._values(paths)
        start, last = int(first["year"]), int(paths["year"][-1]) - (LAST_AGE - self._youngest)
        later = [self._values(paths, year=y) for y in range(start + 1, last + 1)]
        name = first.attrs["long_name"].replace(f" in {start}", "")
        return xr.concat([first, *later], "year").assign_attrs(long_name=name)
