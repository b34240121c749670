"""A valuation as a page, a workbook or a table of cash flows."""

from __future__ import annotations

import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.output import PathLike, atomic, write_csv, write_excel
from bayesmort.inference.forecasting.summaries import check_suffix
from bayesmort.valuation.result import Valuation

KINDS = (".html", ".xlsx", ".csv")


def save_valuation(result: Valuation, path: PathLike, *, list_members: bool = False) -> None:
    """Write ``.html``, ``.xlsx``, or the cash flows as ``.csv``, whole or not at all.

    Args:
        list_members: Whether the workbook has a sheet with each member's value. Without it, no
            file names a member.
    """
    if not isinstance(result, Valuation):
        raise InputError(f"Expected the result of value(), not a {type(result).__name__}.")
    suffix = check_suffix(path, *((".xlsx",) if list_members else KINDS))
    if suffix == ".xlsx":
        write_excel(_sheets(result, list_members), path)
    elif suffix == ".csv":
        said = {"pandemic": result.basis.pandemic} if result.basis.pandemic else {}
        write_csv(result.cash_flows.assign(**said, source=result.assumptions.get("Data", "")), path)
    else:
        from bayesmort.reports.liability.page import html

        text = html(result)
        with atomic(path) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="replace")


def _sheets(result: Valuation, list_members: bool) -> dict[str, pd.DataFrame]:
    best, basis = result.best_estimate, result.basis
    summary = [("Best estimate", best, 1.0)]
    summary += [(name, row["amount"], row["fraction"]) for name, row in result.capital.iterrows()]
    summary += [(f"{level} quantile", x, x / best) for level, x in result.quantiles.items()]
    assumptions = [*result.assumptions.items(), ("Duration", f"{result.duration:.2f} years")]
    assumptions += [("Warning", text) for text in basis.warnings]
    assumptions += [("Note", text) for text in basis.notes]
    risk = {"sd": "standard deviation, of best estimate", "share": "share of variance"}
    sheets = {
        "Summary": pd.DataFrame(summary, columns=["figure", "amount", "of best estimate"]),
        "Sensitivities": result.sensitivities,
        "Life expectancy at 65": result.life_expectancy,
        "Risk": result.risk.rename(columns=risk),
        "Cash flows": result.cash_flows.rename(columns={"discount": "discount factor"}),
        "Groups": result.groups,
        "Assumptions": pd.DataFrame(assumptions, columns=["item", "value"]),
    }
    for table in basis.experience:
        what = "Amounts" if table.attrs["amounts"] else "Experience"
        sheets[f"{what} by {table.attrs['by']}"] = table
    if not basis.curve.is_flat:
        sheets["Yield curve"] = pd.DataFrame({"term": basis.curve.terms, "spot": basis.curve.spots})
    if list_members:
        members = result.members.copy()
        for name in ("partner_sex", "partner_age"):
            members[name] = members[name].where(members["partner_share"] > 0)
        members["retirement_age"] = members["retirement_age"].where(members["retirement_age"] > 0)
        members["life"] += 1
        sheets["Members"] = members.assign(value=members["own_value"] + members["partner_value"])
    return sheets
