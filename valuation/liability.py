"""What a scheme owes its members, and how wrong that could be."""

from __future__ import annotations

import datetime as dt
import math
import os
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayesmort.data.errors import BayesmortWarning, DataWarning, InputError, warn_caller
from bayesmort.data.kannisto import LAST_AGE
from bayesmort.data.labels import listing
from bayesmort.data.lists.dates import check_order, in_years, valuation_date
from bayesmort.data.lists.tables import Source
from bayesmort.data.lists.wording import check_units
from bayesmort.inference.estimators.result import Estimate
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.base_table import BaseTable
from bayesmort.inference.forecasting.path_rates import PathRates
from bayesmort.inference.sampling import check_settings
from bayesmort.models.effects import Effects
from bayesmort.valuation import cautions, fitted, markets, mortality, one_year
from bayesmort.valuation.classes import Classes
from bayesmort.valuation.futures import (
    USUAL_HORIZON,
    Futures,
    Mortality,
    effects_of,
    first_year,
    fit_behind,
)
from bayesmort.valuation.increases import check_increase
from bayesmort.valuation.interest import Interest
from bayesmort.valuation.members import roles
from bayesmort.valuation.members.partners import StandIn
from bayesmort.valuation.members.reader import read_members
from bayesmort.valuation.payments import Payments
from bayesmort.valuation.result import Basis, Valuation
from bayesmort.valuation.scheme import Scheme
from bayesmort.valuation.workings import PENSION_AGE, YEARS_AHEAD, Workings

FEWEST_PATHS = 200
LONGEST_WAIT = 100


def value(
    fit: Fit | Estimate | BaseTable,
    members: Source,
    interest: Interest | os.PathLike[str],
    *,
    population: str | None = None,
    date: str | dt.date | int | None = None,
    frequency: int = 1,
    timing: str = "advance",
    escalation: float | str = 0.0,
    revaluation: float | str | None = None,
    inflation: markets.Inflation | None = None,
    retirement_age: float | None = None,
    proportion_married: float | str | None = None,
    partner_share: float | str | None = None,
    age_gap: float | None = None,
    dates: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    sex_codes: Mapping[str, object] | None = None,
    status_codes: Mapping[str, object] | None = None,
    sheet: str | None = None,
    curve_sheet: str | None = None,
    curve_column: str | None = None,
    inflation_sheet: str | None = None,
    inflation_column: str | None = None,
    paths: int = 4000,
    seed: int | None = None,
    **options: Any,
) -> Valuation:
    """The liability of a list of members: its best estimate, distribution and capital.

    For example, ``value(fit, "members.csv", "3%", escalation="CPI max 5%", inflation="2.5%")``.

    Args:
        fit: Of a nation or of the scheme's own book; or a ``BaseTable``.
        members: A CSV or Excel file, or a DataFrame, with ``sex``, ``age`` or ``date_of_birth``,
            and a yearly ``pension``. The manual lists the other columns that it may have.
        interest: As in ``annuity``, or the file of a yield curve.
        population: The country whose rates the members take, if the fit has several.
        date: The valuation date, such as ``"2025-12-31"``. By default 1 January after the data.
        frequency, timing: As in ``annuity``.
        escalation, revaluation: The yearly rise in payment and before it, where the list gives
            none: a rate, or a rule such as ``"CPI min 0% max 5%"``.
        inflation: A rate, spot rates or a file, as for ``interest``. Or one of those for each
            index, as in ``{"CPI": 0.02, "RPI": 0.03}``.
        retirement_age: For members who are not yet paid, and have none of their own.
        proportion_married, partner_share, age_gap: Where no partner is listed: the chance of one,
            their share of the pension, and by how many years the man is older (by default 3).
        dates: ``"day-first"`` or ``"month-first"``, where the dates of birth do not show which.
        columns: Headings by role, such as ``{"pension": "Amount"}``, where they are unusual.
        units: How to read a column, such as ``{"pension": "monthly", "term": "months"}``.
        sex_codes, status_codes: Such as ``{"male": 1, "female": 2}`` and ``{"dead": "D"}``.
        sheet: The sheet of the members' workbook. By default the first.
        curve_sheet, curve_column, inflation_sheet, inflation_column: Which curve, of a file that
            has several. For EIOPA's, such as ``"RFR_spot_no_VA"`` and ``"Euro"``.
        paths: How many futures are simulated.
        seed: By default the fit's.
        options: Settings of the forecast, such as ``long_term_rate``, ``excess_half_life`` and
            ``excess_lasting``.
    """
    if not isinstance(fit, Fit | Estimate | BaseTable):
        raise InputError(
            f"value takes a fit or an estimate, or a BaseTable, not a {type(fit).__name__}."
        )
    is_table, behind, effects = isinstance(fit, BaseTable), fit_behind(fit), effects_of(fit)
    check_settings(paths=paths, seed=seed)
    if paths < FEWEST_PATHS:
        raise InputError(f"A 99.5% quantile needs {FEWEST_PATHS} paths or more, not {paths}.")
    check_order(dates)
    stated = check_units(units, (*roles.WITH_UNITS, *markets.WITH_UNITS))
    stand_in = StandIn.of(proportion_married, partner_share, age_gap)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        payments = Payments(
            timing,
            frequency,
            check_increase("escalation", escalation),
            None if revaluation is None else check_increase("revaluation", revaluation),
        )
        notes: list[str] = []
        curve = markets.read_interest(interest, curve_sheet, curve_column, stated, notes)
        prices = markets.read_inflation(inflation, inflation_sheet, inflation_column, stated, notes)
        populations = mortality.choose_populations(fit, population)
        today, start = _when(date, dates, fit)
        listed = read_members(
            members,
            today,
            prefer_births=date is not None,
            dates=dates,
            columns=columns,
            units={role: unit for role, unit in stated.items() if role in roles.WITH_UNITS},
            sex_codes=sex_codes,
            status_codes=status_codes,
            sheet=sheet,
            retirement_age=retirement_age,
            stand_in=stand_in,
            factors=list(effects.levels) if effects else (),
        )
        if date is None and listed.uses_births:
            why = "in the table's base year" if not behind else "the day after the fit's data end"
            warn_caller(
                f"Ages are taken on {today}, {why}. For another valuation date, give --date.",
                DataWarning,
            )
        mortality.require_sexes(listed, populations, is_table)
        classes = None
        if effects and isinstance(fit, Fit):
            classes = Classes.of(fit, effects, listed.table, populations)
        scheme = Scheme.of(listed, payments, curve, populations, start, prices, classes)

        last_year = scheme.cohorts.last_year
        needed = max(last_year, math.ceil(start) + YEARS_AHEAD + LAST_AGE - PENSION_AGE)
        horizon = max(needed - first_year(fit) + 1, USUAL_HORIZON)
        futures = Futures(fit, horizon, -(-paths // 2), seed, options)
        names, rng = list(dict.fromkeys(populations.values())), futures.noise()[0]
        twins, sources = _forecast(futures, names, scheme)
        mortality.require_ages(listed, int(twins[0]["age"][0]), is_table)
        # Deaths come by calendar year: the one that has most of the twelve months ahead.
        news = one_year.News.of(int(start + 0.5), sources, rng) if sources else None
        outcomes, force = scheme.outcomes(twins, 2 * futures.count, news, rng)
    said = {str(one.message): one for one in caught}
    for one in said.values():
        warn_caller(one.message)

    about = twins[0].attrs | {"closure": PathRates(twins[0].sel(population=names)).closure}
    about |= futures.about(sources[0]) if sources else {}
    workings = Workings(scheme, futures, force, outcomes["expected_flows"], about)
    pandemic = workings.pandemic() if futures.has_pandemic else None
    of_table = (cautions.with_effect(DataWarning(text)) for text in getattr(fit, "doubts", ()))
    basis = Basis(
        date=today,
        curve=curve,
        payments=payments,
        inflation=scheme.inflation,
        populations=populations,
        forecast=about,
        years=fitted.years(sources[-1]) if sources else None,
        model=fitted.in_words(sources, is_table),
        pandemic=fitted.of_pandemic(sources, about, pandemic, today),
        book=fit if isinstance(fit, Fit) and fit.reference else None,
        seed=seed if seed is not None or not isinstance(behind, Fit) else behind.seed,
        origin=listed.faults.origin,
        notes=(*listed.notes, *notes, *_notes_on_mortality(about, effects, not behind)),
        warnings=tuple(dict.fromkeys([*map(str, of_table), *said])),
    )
    return Valuation(basis=basis, workings=workings, pandemic=pandemic, **outcomes)


def _forecast(
    futures: Futures, names: list[str], scheme: Scheme
) -> tuple[list[xr.Dataset], list[one_year.Source]]:
    """The paths and the fits behind them, with the warnings that concern these populations."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        twins = futures.twins()
        sources = futures.sources(twins, names)
        if sources and scheme.cohorts.has_both_sexes:
            mortality.warn_if_sexes_are_unrelated(twins[0], names, scheme.cohorts.last_year)
    said = {str(one.message): one.message for one in caught}.values()
    ours = [warning for warning in said if isinstance(warning, BayesmortWarning)]
    for warning in cautions.of_own_populations(ours, sources):
        warn_caller(cautions.with_effect(warning))
    for other in said:
        if other not in ours:
            warn_caller(other)
    return twins, sources


def _notes_on_mortality(
    about: Mapping[str, Any], effects: Effects | None, is_certain: bool
) -> list[str]:
    notes = [about["table"]] if "table" in about else []
    if effects:
        by = ["size of pension"] if effects.sizes else []
        notes.append(f"Each life has death rates of its own, by {listing([*by, *effects.levels])}.")
    if is_certain:
        notes.append(
            "The table's rates are taken as certain: the risk is of individual lives alone."
        )
    return notes


def _when(date: object, order: str | None, fit: Mortality) -> tuple[dt.date, float]:
    """The valuation date, and the same in years. 31 December is the next year's start."""
    first, is_certain = first_year(fit), fit_behind(fit) is None
    if date is None and is_certain and not getattr(fit, "is_static", False):
        raise InputError(
            "A table with a scale needs the valuation date, such as --date 2025-12-31."
        )
    today = dt.date(first, 1, 1) if date is None else valuation_date(date, order)
    start = today.year + 1.0 if (today.month, today.day) == (12, 31) else in_years(today)
    if not first <= start <= first + LONGEST_WAIT:
        why = f"The table is of {first}" if is_certain else f"The fit's data end in {first - 1}"
        raise InputError(
            f"{why}, so the valuation date must be from {first - 1}-12-31 to {LONGEST_WAIT} years "
            f"later, and not {today}."
        )
    return today, start
