"""``bayesmort value``."""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Group, Parameter

import bayesmort as bm
from bayesmort import options, terminal
from bayesmort.options import ForecastSettings, Json

_OF_PENSIONS = Parameter(group=Group("How pensions are paid", sort_key=1))
_OF_MEMBERS = Parameter(group=Group("Reading the members", sort_key=2))
_OF_CURVES = Parameter(group=Group("Reading the curves", sort_key=3))


def value(
    fit: Path,
    members: Path,
    /,
    *,
    interest: str | None = None,
    yield_curve: Path | None = None,
    population: Annotated[str | None, Parameter(alias="--populations")] = None,
    date: str | None = None,
    out: Annotated[tuple[Path, ...], Parameter(show_default=False, metavar="FILE")] = (),
    list_members: Annotated[bool, Parameter(show_default=False)] = False,
    json: Json = False,
    paths: int = 4000,
    seed: int | None = None,
    settings: ForecastSettings = (),
    frequency: Annotated[int, _OF_PENSIONS] = 1,
    timing: Annotated[Literal["advance", "arrears", "continuous"], _OF_PENSIONS] = "advance",
    escalation: Annotated[str, _OF_PENSIONS] = "0",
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
    interest
        A yearly rate, such as 0.03 or 3%.
    yield_curve
        In place of that, a file of terms and their rates.
    population
        The country whose rates the members take, if the fit has several.
    date
        The valuation date, such as 2025-12-31. By default 1 January after the fit's data.
    out
        Ending in .html for a page, .xlsx for a workbook or .csv for cash flows. May be repeated.
    list_members
        Put each member's value in the workbook.
    paths
        How many futures to simulate.
    seed
        By default the fit's.
    frequency
        Payments a year, 12 for monthly.
    timing
        Whether each falls at the start or the end of its period.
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
    from bayesmort.inference.forecasting.summaries import check_suffix
    from bayesmort.reports.liability.files import KINDS

    rate = yield_curve or interest
    if rate is None or (yield_curve and interest is not None):
        raise bm.InputError("Give --interest, such as 0.03, or --yield-curve, but not both.")
    if inflation and inflation_curve:
        raise bm.InputError("Give --inflation or --inflation-curve, but not both.")
    by_index = options.pairs(inflation, "inflation") if "=" in (inflation or "") else None
    curves = (rate, inflation_curve, inflation, *(by_index or {}).values())
    for path in out:
        options.check_output(path, fit, members, *(Path(one) for one in curves if one))
    kinds = [check_suffix(path, *KINDS) for path in out]
    if list_members and ".xlsx" not in kinds:
        raise bm.InputError("--list-members needs a workbook: add --out FILE.xlsx.")
    saved = bm.load(fit)
    changes: dict[str, Any] = options.forecast_settings(saved.model, settings)
    result = bm.value(
        saved,
        members,
        rate,
        population=population,
        date=date,
        frequency=frequency,
        timing=timing,
        escalation=escalation,
        revaluation=revaluation,
        inflation=inflation_curve or by_index or inflation,
        retirement_age=retirement_age,
        proportion_married=proportion_married,
        partner_share=partner_share,
        age_gap=age_gap,
        dates=dates,
        columns=options.pairs(columns, "columns"),
        units=options.pairs(units, "units"),
        sex_codes=options.pairs(sex_codes, "sex-codes"),
        status_codes=options.pairs(status_codes, "status-codes"),
        sheet=sheet,
        curve_sheet=curve_sheet,
        curve_column=curve_column,
        inflation_sheet=inflation_sheet,
        inflation_column=inflation_column,
        paths=paths,
        seed=seed,
        **changes,
    )
    for path, kind in zip(out, kinds, strict=True):
        bm.save_valuation(result, path, list_members=list_members and kind == ".xlsx")
    terminal.show_json(result.to_dict()) if json else terminal.show_text(repr(result))
