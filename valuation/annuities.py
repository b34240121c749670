"""The value of a life annuity on each forecast path."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.data.labels import parse_sex
from bayesmort.data.panel import countries
from bayesmort.inference.forecasting.actuarial import check_kind, forces, surviving
from bayesmort.inference.forecasting.path_rates import PathRates
from bayesmort.valuation.increases import Growth, in_words
from bayesmort.valuation.interest import LONGEST_TERM, Curve, Interest
from bayesmort.valuation.payments import Payments

OTHER_SEX = {"male": "female", "female": "male"}


def annuity(
    paths: xr.Dataset,
    age: int,
    interest: Interest,
    *,
    year: int | None = None,
    kind: str = "cohort",
    timing: str = "advance",
    term: int | None = None,
    deferred: int = 0,
    frequency: int = 1,
    escalation: float = 0.0,
    revaluation: float | None = None,
    guarantee: int = 0,
    partner_age: int | None = None,
    partner_share: float | None = None,
    partner_sex: str | None = None,
) -> xr.DataArray:
    """The present value of 1 a year while alive, on (sample, population): Σ v(t) p(t) / frequency.

    The force of mortality is constant within each age and year, and stays as it is from 110.
    Under one force μ and a force of interest δ, m payments a year are worth
    1 / (m (1 − exp(−(μ + δ) / m))) in advance, 1 / m less in arrears, and 1 / (μ + δ) continuously.

    Args:
        age: The exact age at the start of ``year``, which is by default the first.
        interest: A yearly effective rate, 0.03 for 3%. Or spot rates: by term in years in a
            mapping or Series, or for the terms 1, 2, ... in a sequence. The forward rate is
            constant between terms, and the last spot rate holds beyond them.
        kind: ``"cohort"`` follows the annuitant through the forecast; ``"period"`` uses the
            rates of ``year`` throughout.
        timing: ``"advance"``, ``"arrears"`` or ``"continuous"``.
        term: For how many years at most it is paid; by default for life.
        deferred: How many years pass before that term starts.
        frequency: Payments a year, 12 for monthly.
        escalation: The rise on each anniversary of the valuation, 0.02 for 2%.
        revaluation: The rise while it is deferred; by default the same.
        guarantee: For how many years it is paid, dead or alive, once it has started.
        partner_age, partner_share: A partner of this age gets this share of the pension from
            when the annuitant's ends by death, also if that is before it started.
        partner_sex: By default the other sex. The paths must have it, for the same country.
    """
    check_kind(kind)
    payments = Payments(timing, frequency, escalation, revaluation)
    contract = _Contract(payments, Curve.parse(interest), term, deferred, guarantee)
    share = _partners_share(partner_age, partner_share, partner_sex)
    rates = PathRates(paths)
    age, year = rates.check_age(age), rates.check_year(year)
    ages = [age] if partner_age is None else [age, rates.check_age(partner_age)]
    lengths = [contract.years_needed(rates, own) for own in ages]
    if kind == "cohort":
        rates.require_years(min(ages), year, max(lengths))
    span = contract.span(max(lengths))

    def force(population: int, life: int) -> np.ndarray:
        met = forces(rates, population, ages[life], year, kind, lengths[life])
        return np.pad(met, ((0, 0), (0, span - met.shape[1])), "edge" if met.size else "constant")

    values, by_year = rates.empty(), np.zeros(span)
    for population in range(rates.sizes["population"]):
        own = force(population, 0)
        paid = contract.while_in_force(own, np.zeros_like(own))
        paid[:, :deferred] = 0
        if partner_age is not None:
            partner = force(_partners_population(paths, rates, population, partner_sex), 1)
            paid += share * (contract.while_alive(partner) - contract.while_in_force(own, partner))
        values[:, population] = paid.sum(axis=1)
        by_year += paid.sum(axis=0)
    contract.curve.warn_if_short(by_year)
    parts = [f"{kind.capitalize()} annuity at age {age} in {year}", *contract.words]
    if partner_age is not None:
        parts.append(f"with {100 * share:.4g}% to a partner aged {partner_age}")
    about = {"long_name": ", ".join([*parts, contract.curve.name]), "units": "per 1 a year"}
    return rates.label(values, (), {"year": year}, "annuity", **about, age=age, kind=kind)


@dataclass(frozen=True)
class _Contract:
    """Its methods take forces of mortality on (sample, year), and value each year's payments.

    For life, all forces are constant from the last year on, and that year holds all later ones.
    """

    payments: Payments
    curve: Curve
    term: int | None
    deferred: int
    guarantee: int

    def __post_init__(self) -> None:
        _check_years("term", 1 if self.term is None else self.term, 1)
        _check_years("deferred", self.deferred, 0)
        _check_years("guarantee", self.guarantee, 0)
        if self.term and self.guarantee > self.term:
            raise InputError(
                f"A guarantee of {self.guarantee} years outlasts a term of {self.term}."
            )

    def years_needed(self, rates: PathRates, age: int) -> int:
        """For how many years a life's death rates matter, or change."""
        if self.term:
            needed = self.deferred + self.term - self.payments.is_yearly_in_advance
            if needed <= rates.years_of_age(age):
                return needed
        return rates.lifetime(age)

    def span(self, years_of_rates: int) -> int:
        if self.term:
            return self.deferred + self.term
        last_term = int(np.ceil(self.curve.terms[-1]))
        return max(years_of_rates, self.deferred + self.guarantee, last_term) + 1

    def while_alive(self, force: np.ndarray) -> np.ndarray:
        values = self._yearly(force)
        if self.term is None:
            rise = Growth.of([self.payments.escalation], {}, 1).forces[0]
            fading = force[:, -1] + self.curve.forces(force.shape[1])[-1] - rise
            if (fading <= 0).any():
                raise InputError(
                    "The annuity has no finite value: at the oldest age, negative interest or "
                    "escalation outweighs the death rate. Give a term, or a higher rate."
                )
            values[:, -1] /= -np.expm1(-fading)
        return values

    def while_in_force(self, own: np.ndarray, other: np.ndarray) -> np.ndarray:
        """While the annuitant is alive or under guarantee, and another life is alive."""
        values = self.while_alive(own + other)
        if self.guarantee:
            certain = slice(self.deferred, self.deferred + self.guarantee)
            values[:, certain] = (
                surviving(own)[:, [self.deferred]] * self._yearly(other)[:, certain]
            )
        return values

    def _yearly(self, force: np.ndarray) -> np.ndarray:
        years, payments = force.shape[1], self.payments
        force = force + self.curve.forces(years)
        before = payments.escalation if payments.revaluation is None else payments.revaluation
        growth = Growth.of([payments.escalation, before], {}, years)
        amounts = growth.amounts(np.arange(years), self.deferred, escalation=0, revaluation=1)
        return surviving(force)[:, :-1] * payments.within_year(force) * amounts

    @property
    def words(self) -> list[str]:
        payments = self.payments
        clauses = {
            f"for {self.term} years": self.term,
            f"deferred {self.deferred} years": self.deferred,
            f"paid {payments.schedule.removeprefix('yearly ')}": True,
            f"rising {in_words(payments.escalation)}": payments.escalation,
            f"guaranteed for {self.guarantee} years": self.guarantee,
        }
        if self.deferred and payments.revaluation is not None:
            clauses[f"revalued by {in_words(payments.revaluation)}"] = True
        return [clause for clause, applies in clauses.items() if applies]


def _check_years(name: str, years: object, least: int) -> None:
    if not isinstance(years, numbers.Integral) or not least <= int(years) <= LONGEST_TERM:
        raise InputError(
            f"{name} must be a whole number of years from {least} to {LONGEST_TERM:,}, "
            f"not {years!r}."
        )


def _partners_share(age: int | None, share: float | None, sex: str | None) -> float:
    if age is None and share is None and sex is None:
        return 0.0
    if age is None or share is None:
        raise InputError("A partner's pension needs both partner_age and partner_share.")
    if not isinstance(share, numbers.Real) or not 0 <= share <= 1:
        raise InputError(f"partner_share must be from 0 to 1, not {share!r}. Write 50% as 0.5.")
    if sex is not None and parse_sex(sex) not in OTHER_SEX:
        raise InputError(f"partner_sex must be male or female, not {sex!r}.")
    return float(share)


def _partners_population(paths: xr.Dataset, rates: PathRates, own: int, sex: str | None) -> int:
    """Rates of both sexes together, or of no stated sex, serve the partner too."""
    if rates.sexes[own] not in OTHER_SEX:
        return own
    sex = OTHER_SEX[rates.sexes[own]] if sex is None else parse_sex(sex)
    country = countries(paths)
    found = np.flatnonzero((country == country[own]) & (rates.sexes == sex))
    if not len(found):
        raise UnsupportedDataError(
            f"The partner is {sex}, and the paths have no {sex} rates for {country[own]}. Fit both "
            "sexes (--sex male,female) and keep both in the paths, or give the partner's sex."
        )
    return int(found[0])
