"""Why a liability moved between two valuations: one change at a time, on the same futures."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.errors import BayesmortWarning, InputError
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.base_table import BaseTable
from bayesmort.models.base.pandemic import in_brief
from bayesmort.valuation import markets
from bayesmort.valuation.futures import Mortality, settings_of
from bayesmort.valuation.liability import value
from bayesmort.valuation.result import Valuation

type Arguments = Mapping[str, Any]
"""Those of ``value``, by name."""

TIME, MEMBERS, FINANCIAL, MORTALITY, METHOD = STEPS = (
    "Passing of time",
    "Members",
    "Financial assumptions",
    "New mortality data",
    "Method",
)
_OF_MEMBERS = (
    *("members", "sheet", "columns", "dates", "sex_codes", "status_codes", "retirement_age"),
    *("proportion_married", "partner_share", "age_gap"),
)
_FINANCIAL = (
    *("interest", "curve_sheet", "curve_column", "escalation", "revaluation"),
    *("inflation", "inflation_sheet", "inflation_column"),
)


@dataclass(frozen=True, eq=False)
class Movement:
    """Two valuations, and the liability ``after`` each of the ``STEPS`` between them."""

    old: Valuation
    new: Valuation
    after: tuple[float, ...]
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """Each step's ``change``, its ``share`` of the old figure, and the ``liability`` after."""
        start = self.old.best_estimate
        changes = np.diff(self.after, prepend=start)
        columns = {"change": changes, "share": changes / start, "liability": self.after}
        return pd.DataFrame(columns, pd.Index(STEPS, name="step"))

    @property
    def simulated(self) -> bool:
        return any(one.basis.forecast["simulated"] for one in (self.old, self.new))

    def to_dict(self) -> dict[str, Any]:
        ends = {
            name: {"date": str(one.basis.date), "best_estimate": one.best_estimate}
            for name, one in (("old", self.old), ("new", self.new))
        }
        return ends | {
            "steps": self.table.reset_index().to_dict("records"),
            "notes": list(self.notes),
            "warnings": list(dict.fromkeys(self.old.basis.warnings + self.new.basis.warnings)),
        }

    def __repr__(self) -> str:
        money = f",.{self.old.decimals}f"
        old, new = (
            f"{f'Liability on {one.basis.date}':<28}{one.best_estimate:>18{money}}"
            for one in (self.old, self.new)
        )
        steps = [
            f"  {name:<26}{row['change']:>+18{money}}{row['share']:>+9.2%}"
            for name, row in self.table.iterrows()
        ]
        whole = f"{self.new.best_estimate / self.old.best_estimate - 1:>+9.2%}"
        simulated = ["On simulated data."] if self.simulated else []
        return "\n".join([old, *steps, new + whole, "", *self.notes, *simulated])


def movement(old: Arguments, new: Arguments) -> Movement:
    """From the old valuation to the new, by ``STEPS`` in their order.

    Each step takes some of the new arguments, and is the difference of two best estimates, so the
    steps add up. A source of mortality that has not changed must be the same object in both.
    """
    first = value(**old)
    last = first if new == old else value(**new)
    if last.basis.date < first.basis.date:
        raise InputError(
            f"The old basis is of {first.basis.date}, and the new one of {last.basis.date}, which "
            "is earlier. Give them the other way round."
        )
    rolled, paid = _rolled_on(first, last.workings.scheme.cohorts.start)
    members = _with(old, new, _OF_MEMBERS, is_of_curves=False)
    if last.basis.date != first.basis.date:
        members["date"] = new.get("date") or last.basis.date
    financial = _with(members, new, _FINANCIAL, is_of_curves=True)
    is_new_data, notes = _kind_of_change(old["fit"], new["fit"])
    mortality = financial
    if is_new_data:
        lacking = set(settings_of(old["fit"])) - set(settings_of(new["fit"]))
        # A new fit brings its seed, or the step of method would have nothing but noise.
        mortality = _with(financial, new, ("fit", "population", "seed"))
        mortality = {key: own for key, own in mortality.items() if key not in lacking}

    known, after = [(old, first), (new, last)], [rolled]
    for step, arguments in zip(STEPS[1:], (members, financial, mortality, new), strict=True):
        found = next((result for given, result in known if given == arguments), None)
        known.append((arguments, found or _between(step, arguments)))
        after.append(known[-1][1].best_estimate)
    if paid:
        money = f",.{first.decimals}f"
        notes.insert(
            0,
            f"Time adds interest of {rolled - first.best_estimate + paid:{money}}, less the "
            f"{paid:{money}} of pensions that were expected to be paid.",
        )
    if last.basis.pandemic:
        notes.append(last.basis.pandemic)
    if first.basis.pandemic not in ("", last.basis.pandemic):
        moved = "" if first.pandemic is None else f" That was worth {first.pandemic:+.2%}."
        notes.append(f"In the old basis: {in_brief(first.basis.pandemic)}{moved}")
    if old["fit"] is not new["fit"] and (error := np.hypot(first.error, last.error)) > 1e-9:
        notes.append(
            f"The step from one source of mortality to the other has a simulation error of up to "
            f"{error:.2%} of the liability. The other steps are on common futures."
        )
    return Movement(first, last, tuple(after), tuple(notes))


def _with(
    before: Arguments, new: Arguments, names: tuple[str, ...], is_of_curves: bool | None = None
) -> dict[str, Any]:
    """With some of the new arguments, and the new ``units`` of the curves or of the members."""
    found = {name: own for name, own in before.items() if name not in (*names, "units")}
    found |= {name: new[name] for name in names if name in new}

    def is_taken(role: str) -> bool:
        return (role in markets.WITH_UNITS) == is_of_curves

    units = {role: own for role, own in before.get("units", {}).items() if not is_taken(role)}
    units |= {role: own for role, own in new.get("units", {}).items() if is_taken(role)}
    return found | {"units": units} if units else found


def _between(step: str, arguments: Arguments) -> Valuation:
    """A valuation that is partly old and partly new. The two ends have given their warnings."""
    try:
        with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
            return value(**arguments)
    except InputError as error:
        raise InputError(
            f"The step '{step}' takes that from the new basis and the later ones from the old, "
            f"which cannot be valued together. {error}"
        ) from error


def _rolled_on(old: Valuation, start: float) -> tuple[float, float]:
    """What the old valuation expected the liability to be at a later date, and to pay until then.

    The yield curve keeps its rate for each term. Between anniversaries both are interpolated.
    """
    whole, part = divmod(start - old.workings.scheme.cohorts.start, 1)
    if not whole and not part:
        return old.best_estimate, 0.0
    liability = paid = 0.0
    for years, weight in ((int(whole), 1 - part), (int(whole) + 1, part)):
        left = old.expected_flows[years:]
        liability += weight * float(left @ old.discount[: len(left)])
        paid += weight * float(old.expected_flows[:years].sum())
    return liability, paid


def _kind_of_change(old: Mortality, new: Mortality) -> tuple[bool, list[str]]:
    """Whether the source of mortality has new data, as against another method alone."""
    if isinstance(old, BaseTable) and isinstance(new, BaseTable):
        return True, []
    if isinstance(old, BaseTable) or isinstance(new, BaseTable):
        return False, ["The change between a fit and a standard table counts as method."]
    olds, news = ([one, *filter(None, [getattr(one, "reference", None)])] for one in (old, new))
    if len(olds) != len(news):
        return False, ["The change between national rates and the book's own counts as method."]
    pairs: list[tuple[Fit, Fit]] = list(zip(olds, news, strict=True))  # type: ignore[arg-type]
    counts = ["deaths", "exposure"]
    if old is not new and all(a.data[counts].equals(b.data[counts]) for a, b in pairs):
        return False, []
    if any(a.model != b.model for a, b in pairs):
        return True, [
            "The model changed along with its data, and both are in 'New mortality data'. To part "
            "them, fit the old model to the new data, and run change to and from a basis with that."
        ]
    return True, []
