"""``bayesmort value``."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Group, Parameter

import bayesmort as bm
from bayesmort import options, terminal
from bayesmort.basis_file import Basis
from bayesmort.options import ForecastSettings, Json

_OF_PENSIONS = Parameter(group=Group("How pensions are paid", sort_key=1))
_OF_MEMBERS = Parameter(group=Group("Reading the members", sort_key=2))
_OF_CURVES = Parameter(group=Group("Reading the curves", sort_key=3))


def value(
    fit: Path | None = None,
    members: Path | None = None,
    /,
    *,
    basis: Path | None = None,
    interest: str | None = None,
    yield_curve: Path | None = None,
    population: Annotated[str | None, Parameter(alias="--populations")] = None,
    date: str | None = None,
    out: Annotated[tuple[Path, ...], Parameter(show_default=False, metavar="FILE")] = (),
    list_members: Annotated[bool, Parameter(show_default=False)] = False,
    json: Json = False,
    paths: int | None = None,
    seed: int | None = None,
    settings: ForecastSettings = (),
    frequency: Annotated[int | None, _OF_PENSIONS] = None,
    timing: Annotated[Literal["advance", "arrears", "continuous"] | None, _OF_PENSIONS] = None,
    escalation: Annotated[str | None, _OF_PENSIONS] = None,
    revaluation: Annotated[str | None, _OF_PENSIONS] = None,
    inflation: Annotated[str | None, _OF_PENSIONS] = None,
    inflation_curve: Annotated[Path | None, _OF_PENSIONS] = None,
    retirement_age: Annotated[float | None, _OF_PENSIONS] = None,
    proportion_married: Annotated[str | None, _OF_PENSIONS] = None,
    partner_share: Annotated[str | None, _OF_PENSIONS] = None,
    age_gap: Annotated[float | None, _OF_PENSIONS] = None,
    dates: Annotated[Literal["day-first", "month-first"] | None, _OF_MEMBERS] = None,
    columns: Annotated[str | None, _OF_MEMBERS] = None,
    units: Annotated[str | None, _OF_MEMBERS] = None,
    sex_codes: Annotated[str | None, _OF_MEMBERS] = None,
    status_codes: Annotated[str | None, _OF_MEMBERS] = None,
    sheet: Annotated[str | None, _OF_MEMBERS] = None,
    curve_sheet: Annotated[str | None, _OF_CURVES] = None,
    curve_column: Annotated[str | None, _OF_CURVES] = None,
    inflation_sheet: Annotated[str | None, _OF_CURVES] = None,
    inflation_column: Annotated[str | None, _OF_CURVES] = None,
) -> None:
    """The liability of a list of members: best estimate, cash flows, risk and capital.

    Parameters
    ----------
    fit
        A file that sample or report wrote, with the sexes and ages of the members.
    members
        CSV or Excel, with sex, age or date of birth, and a yearly pension. It may have status,
        retirement_age, partner_age, partner_share, guarantee, escalation and more.
    basis
        A TOML file with the fit or a standard table, the members, and any of these options. Those
        that are typed prevail.
    interest
        A yearly rate, such as 0.03 or 3%.
    yield_curve
        In place of that, a file of terms and their rates.
    population
        The country whose rates the members take, if the fit has several.
    date
        The valuation date, such as 2025-12-31. By default 1 January after the fit's data.
    out
        Ending in .html for a page, .xlsx for a workbook, .csv for cash flows, or .toml for a basis
        file that repeats the valuation. May be repeated.
    list_members
        Put each member's value in the workbook.
    paths
        How many futures to simulate. By default 4,000.
    seed
        By default the fit's.
    frequency
        Payments a year, 12 for monthly. By default 1.
    timing
        Whether each falls at the start or the end of its period. By default in advance.
    escalation
        The yearly rise of pensions, such as 2% or "CPI min 0% max 5%".
    revaluation
        Their yearly rise before retirement. By default the same.
    inflation
        A yearly rate such as 2.5%, or a rate or a file for each index, as in CPI=2%,RPI=rpi.csv.
    inflation_curve
        In place of that, a file of terms and their rates of inflation.
    retirement_age
        For members who are not yet paid, and have none of their own.
    proportion_married
        The chance of a partner where none is listed, such as 0.8.
    partner_share
        A partner's share of the pension where none is listed, such as 50%.
    age_gap
        By how many years a man is older than a partner who is not listed. By default 3.
    dates
        How to read 03/04/1955, where no other date shows it.
    columns
        Unusual headings, such as pension=Betrag,age=Alter. Join several with +, as in
        pension=A+B or ignore=C+D.
    units
        How to read a column of the members or of a curve, as in
        pension=monthly,escalation=percent,term=months,rate=percent+continuous.
    sex_codes
        Which code stands for which sex, as in male=1,female=2.
    status_codes
        Which code stands for which status, as in pensioner=1,deferred=2,dead=8+9.
    sheet
        The sheet of a workbook. By default the first.
    curve_sheet
        The sheet with the yield curve, such as EIOPA's RFR_spot_no_VA.
    curve_column
        The heading of its rates, such as Euro.
    inflation_sheet
        The sheet with the curve of inflation.
    inflation_column
        The heading of its rates.
    """
    given = dict(locals())  # every option is a key of a basis file too
    from bayesmort.inference.forecasting.summaries import check_suffix
    from bayesmort.reports.liability.files import KINDS

    given |= {"set": given.pop("settings"), "list_members": list_members or None}
    given |= {"json": json or None, "basis": None}
    if basis and fit and not members and fit.suffix.lower() != ".nc":
        given |= {"fit": None, "members": fit}
    chosen = (Basis.read(basis) if basis else Basis({})).overridden(given)
    targets, is_listed = chosen.options.get("out", []), chosen.options.get("list_members", False)
    for path in targets:
        options.check_output(path, *chosen.files, *filter(None, [basis]))
    kinds = [check_suffix(path, *KINDS, ".toml") for path in targets]
    if is_listed and ".xlsx" not in kinds:
        raise bm.InputError("--list-members needs a workbook: add --out FILE.xlsx.")
    result = bm.value(**chosen.arguments())
    for path, kind in zip(targets, kinds, strict=True):
        if kind == ".toml":
            chosen.write(path, result)
        else:
            bm.save_valuation(result, path, list_members=is_listed and kind == ".xlsx")
    if chosen.options.get("json"):
        terminal.show_json(result.to_dict())
    else:
        terminal.show_text(repr(result))
