"""A valuation's figures, and the assumptions behind them."""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.labels import count_of
from bayesmort.data.lists.labels import DEPENDANT
from bayesmort.inference.experience import Study
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.summaries import LEVELS, credit, percent
from bayesmort.valuation.increases import in_words
from bayesmort.valuation.interest import Curve
from bayesmort.valuation.payments import Payments
from bayesmort.valuation.workings import Workings

CAPITAL_LEVEL = 0.995


@dataclass(frozen=True, eq=False, kw_only=True)
class Basis:
    """What a valuation rests on.

    Attributes:
        inflation: The spot rates of each index that some pension follows.
        forecast: The paths' attributes.
        book: The fit, if it is of a book with a reference.
        years: The first and last of the members' populations in the fit, if there is a fit.
        model, pandemic: What was fitted, and what was assumed of the pandemic, in words.
    """

    date: dt.date
    curve: Curve
    payments: Payments
    inflation: Mapping[str, Curve]
    populations: Mapping[str, str]
    forecast: Mapping[str, Any]
    years: tuple[int, int] | None
    model: str
    pandemic: str
    book: Fit | None
    seed: int | None
    origin: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @functools.cached_property
    def experience(self) -> tuple[pd.DataFrame, ...]:
        """The book's tables of actual against expected deaths."""
        if self.book is None:
            return ()
        names = list(dict.fromkeys(self.populations.values()))
        return tuple(own.loc[names] for own in Study.of(self.book).tables() if own.attrs["by"])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Valuation:
    """The result of ``value``. Money is in the pensions' unit, on the valuation date.

    Attributes:
        outcomes: A row for each path: the present value of all that is paid (``run_off``), and the
            best estimate as it stands a year on (``one_year``). Those ending in ``_rates`` leave
            out the chance of individual lives. A path in the first half and its twin in the second
            share their parameters.
        standard_shock: The rise in the best estimate, as a fraction of it, if every death
            probability were 20% lower for good.
        members: Each member as read, with ``own_value`` and ``partner_value``. One whose pension
            has several parts has a row for each, with the same ``life``.
        pandemic: The fraction by which a fitted pandemic moves the best estimate from the trend
            before it. ``assumptions`` says what was assumed.
    """

    outcomes: pd.DataFrame
    standard_shock: float
    members: pd.DataFrame
    basis: Basis
    expected_flows: np.ndarray
    simulated_flows: np.ndarray
    discount: np.ndarray
    pandemic: float | None
    workings: Workings

    @property
    def best_estimate(self) -> float:
        """The mean present value of the pensions."""
        return float(self.outcomes["run_off_rates"].mean())

    @property
    def quantiles(self) -> dict[str, float]:
        """Of the present value of all that is paid, under keys such as ``"99.5%"``."""
        found = np.quantile(self.outcomes["run_off"], LEVELS)
        return dict(zip(map(percent, LEVELS), found.tolist(), strict=True))

    @property
    def one_year_var(self) -> float:
        """The 99.5% quantile of the best estimate's rise over a year, as a fraction of it."""
        return self._at_risk("one_year")

    @property
    def run_off_var(self) -> float:
        """The 99.5% quantile's excess over the best estimate, as a fraction of that."""
        return self._at_risk("run_off")

    @property
    def capital(self) -> pd.DataFrame:
        """The three measures: as a ``fraction``, an ``amount``, and from the ``rates_alone``."""
        rows = {
            "One-year value at risk, 99.5%": (self.one_year_var, self._at_risk("one_year_rates")),
            "Run-off value at risk, 99.5%": (self.run_off_var, self._at_risk("run_off_rates")),
            "Standard shock, 20% fewer deaths": (self.standard_shock, self.standard_shock),
        }
        table = pd.DataFrame(rows, ["fraction", "rates_alone"]).T.rename_axis("measure")
        table.insert(0, "amount", table["fraction"] * self.best_estimate)
        return table

    @property
    def risk(self) -> pd.DataFrame:
        """Each source's standard deviation over the run-off, and its ``share`` of the variance.

        ``sd`` is a fraction of the best estimate. What twin paths have in common is due to the
        parameters, and the rest of the rates' variance to the future trend.
        """
        rates = self.outcomes["run_off_rates"].to_numpy() / self.best_estimate
        shared = max(np.cov(rates.reshape(2, -1), bias=True)[0, 1], 0)
        is_fixed = self.basis.forecast["parameters"] == "fixed"
        variance = {"trend": rates.var(), "parameters": 0.0}
        if not is_fixed:
            variance = {"trend": rates.var() - shared, "parameters": shared}
        variance["lives"] = np.var(self.outcomes["run_off"].to_numpy() / self.best_estimate - rates)
        parts = pd.Series(variance)
        parts["total"] = parts.sum()
        table = pd.DataFrame({"sd": np.sqrt(parts), "share": parts / (parts["total"] or 1)})
        return table.rename_axis("source")

    @property
    def cash_flows(self) -> pd.DataFrame:
        """The pensions of each twelve months, by the ``year`` in which those start.

        The ``expected`` ones, times their ``discount`` factors, sum to the best estimate.
        """
        date = self.basis.date + dt.timedelta(days=self.basis.date.strftime("%m%d") == "1231")
        years = pd.Index(date.year + np.arange(len(self.discount)), name="year")
        table = pd.DataFrame({"expected": self.expected_flows, "discount": self.discount}, years)
        table[list(map(percent, LEVELS))] = np.quantile(self.simulated_flows, LEVELS, axis=0).T
        return table

    @property
    def duration(self) -> float:
        """The mean time to a payment in years, weighted by present value."""
        return self.workings.duration

    @functools.cached_property
    def sensitivities(self) -> pd.DataFrame:
        """The best estimate with one assumption changed, and its move as a ``fraction``."""
        columns = ["assumption", "change", "fraction"]
        table = pd.DataFrame(self.workings.changes(), columns=columns).set_index(columns[:2])
        table.insert(0, "best_estimate", self.best_estimate * (1 + table["fraction"]))
        return table

    @functools.cached_property
    def life_expectancy(self) -> pd.DataFrame:
        """At 65, with improvements, of those aged 65 and 45 now. By amounts, if rates are."""
        return self.workings.life_expectancy()

    @property
    def error(self) -> float:
        """The best estimate's standard error from simulation, as a fraction of it."""
        pairs = self.outcomes["run_off_rates"].to_numpy().reshape(2, -1).mean(axis=0)
        return float(pairs.std() / np.sqrt(len(pairs)) / self.best_estimate)

    @property
    def lives(self) -> int:
        """How many members were valued."""
        return round(self.members.drop_duplicates("life")["count"].sum())

    @property
    def read(self) -> dict[str, Any]:
        """Figures to check against the files: lives, pensions, and rates at 1, 10 and 30 years."""
        total, basis = float(self.members["pension"].sum()), self.basis
        return {
            "lives": self.lives,
            "yearly_pensions": total,
            "mean_pension": total / max(self.lives, 1),
            "interest": basis.curve.landmarks,
            "inflation": {index: curve.landmarks for index, curve in basis.inflation.items()},
        }

    @property
    def groups(self) -> pd.DataFrame:
        """The members and their best estimate, by sex and by whether they are paid yet."""
        members = self.members
        status = np.where(members["retirement_age"] > members["age"], "deferred", "in payment")
        table = members.assign(
            status=np.where(members["status"] == DEPENDANT, DEPENDANT, status),
            aged=members["age"] * members["pension"],
            members=members["count"].where(~members["life"].duplicated(), 0),
        )
        amounts = ["members", "pension", "aged", "own_value", "partner_value"]
        table = table.groupby(["status", "sex"])[amounts].sum().sort_index(ascending=False)
        table["members"] = table["members"].round().astype(int)
        table["mean_age"] = table["aged"] / table["pension"]
        table["value"] = table["own_value"] + table["partner_value"]
        return table[["members", "mean_age", "pension", "own_value", "partner_value", "value"]]

    @property
    def assumptions(self) -> dict[str, str]:
        """In words."""
        basis, payments = self.basis, self.basis.payments
        curve, about = basis.curve, basis.forecast
        rise = f"{in_words(payments.escalation)}, on each anniversary of the valuation"
        before = payments.revaluation
        items = {
            "Valuation date": str(basis.date),
            "Members": f"{self.lives:,} ({basis.origin})",
            "Pensions": self._pensions(),
            "Interest": curve.in_words
            if curve.is_flat
            else f"Spot rates of {curve.in_words}; terms run to {curve.terms[-1]:g} years",
            "Inflation": "; ".join(f"{k} {own.in_words}" for k, own in basis.inflation.items()),
            "Payments": payments.schedule.capitalize(),
            "Retirement age": self._retirement(),
            "Escalation": self._unless_listed("escalation", rise),
            "Revaluation before retirement": self._unless_listed(
                "revaluation", "as the escalation" if before is None else in_words(before)
            ),
            "Partners": "Paid from the member's death, also before retirement, but not during a "
            "guarantee. The two lives are independent, given the death rates.",
            "Ages": "Exact on the valuation date. Values between whole ages are interpolated, and "
            "the force of mortality is constant within each year of age.",
            "Death rates": "; ".join(f"{sex}s, {name}" for sex, name in basis.populations.items()),
            "Model": basis.model,
            "Pandemic": basis.pandemic,
            "Long-term rate": f"Death rates at ages 60-80 fall by {about['long_term_rate']:.2%} a "
            "year, 40 to 50 years ahead."
            if "long_term_rate" in about
            else "",
            "Oldest ages": about["closure"],
            "Paths": f"{len(self.outcomes):,}, seed {basis.seed or 0}, {about['parameters']} "
            f"parameters. The best estimate has a simulation error of {self.error:.2%}.",
            "Data": credit(about),
        }
        return {name: text for name, text in items.items() if text}

    def to_dict(self) -> dict[str, Any]:
        """All but the members and the paths, in the form that JSON holds."""
        return {
            "best_estimate": self.best_estimate,
            "quantiles": self.quantiles,
            "one_year_var": self.one_year_var,
            "run_off_var": self.run_off_var,
            "standard_shock": self.standard_shock,
            "risk": self.risk.to_dict("index"),
            "cash_flows": self.cash_flows.reset_index().to_dict("records"),
            "duration": self.duration,
            "sensitivities": self.sensitivities.reset_index().to_dict("records"),
            "life_expectancy": self.life_expectancy.reset_index().to_dict("records"),
            "pandemic": {"assumed": self.basis.pandemic, "moves_liability": self.pandemic},
            "members": self.lives,
            "read": self.read,
            "date": str(self.basis.date),
            "assumptions": self.assumptions,
            "notes": list(self.basis.notes),
            "warnings": list(self.basis.warnings),
        }

    def __repr__(self) -> str:
        basis, best, quantiles = self.basis, self.best_estimate, self.quantiles
        digits = self.decimals
        terms = [f"paid {basis.payments.schedule}", basis.curve.name]
        if rising := basis.payments.escalation:
            terms.insert(1, f"rising {in_words(rising)}")
        curves = {} if basis.curve.is_flat else {"Interest": basis.curve}
        curves |= {index[0].upper() + index[1:]: own for index, own in basis.inflation.items()}
        simulated = ", on simulated data" if basis.forecast["simulated"] else ""
        risk = self.risk["sd"].drop("total")
        lines = [
            f"{count_of(self.lives, 'member')} on {basis.date}, {', '.join(terms)}",
            f"Pensions of {self._pensions()}",
            *(f"{name} {curve.in_words}" for name, curve in curves.items()),
            f"Retirement age: {self._retirement()}",
            f"Rates: {basis.model}{simulated}",
            "",
            f"{'Best estimate':<33}{best:>18,.{digits}f}",
            *(
                f"{f'{level} quantile':<33}{quantiles[level]:>18,.{digits}f}"
                f"{quantiles[level] / best - 1:>+9.1%}"
                for level in ("5%", "95%", "99.5%")
            ),
            *(
                f"{name:<33}{row['amount']:>18,.{digits}f}{row['fraction']:>+9.1%}"
                for name, row in self.capital.iterrows()
            ),
            "",
            f"Standard deviation {self.risk['sd']['total']:.1%}: "
            + ", ".join(f"{source} {sd:.1%}" for source, sd in risk.items()),
            f"Duration {self.duration:.1f} years",
        ]
        return "\n".join([*lines, *filter(None, [basis.pandemic]), *basis.notes])

    @property
    def decimals(self) -> int:
        """How many of them amounts are shown with."""
        return 0 if self.best_estimate >= 10_000 else 2

    def _pensions(self) -> str:
        read, money = self.read, f",.{self.decimals}f"
        total, mean = read["yearly_pensions"], read["mean_pension"]
        return f"{total:{money}} a year in all, and {mean:{money}} on average"

    def _unless_listed(self, column: str, text: str) -> str:
        if self.members[column].notna().any():
            return f"Each member's own where it is listed, and otherwise {text}"
        return text[0].upper() + text[1:]

    def _retirement(self) -> str:
        members = self.members
        waiting = members[members["retirement_age"] > members["age"]]
        if waiting.empty:
            return "Not used, since every pension is in payment"
        ages, count = waiting["retirement_age"], waiting.drop_duplicates("life")["count"].sum()
        low, high = (f"{round(age, 1):g}" for age in (ages.min(), ages.max()))
        span = low if low == high else f"From {low} to {high}"
        return f"{span}, for the {count_of(round(count), 'member')} not yet paid"

    def _at_risk(self, outcome: str) -> float:
        return float(np.quantile(self.outcomes[outcome], CAPITAL_LEVEL) / self.best_estimate - 1)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))
