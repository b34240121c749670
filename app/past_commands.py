"""``bayesmort fitted``, ``life-table`` and ``excess``: the years that were observed."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import bayesmort as bm
from bayesmort import options, terminal
from bayesmort.options import EVERYTHING, ForecastSettings, Json, Selection

Data = Annotated[Path, Parameter(help="Files, folders or zips: HMD's, offices', CSV, Excel or R.")]
Total = Annotated[
    str | None,
    Parameter(
        help="Add populations up: all into one, sex for a total of each sex, or country for each "
        "area's sexes together."
    ),
]
Abridged = Annotated[
    bool, Parameter(show_default=False, help="A life table in the groups 0, 1-4, 5-9 and so on.")
]
Interval = Annotated[float | None, Parameter(help="Of a life table, such as 0.95. By default 0.9.")]


def fitted(
    fit: Path,
    /,
    *,
    out: Path,
    quantity: str | None = None,
    populations: str | None = None,
    total: Total = None,
    paths: int | None = None,
    seed: int | None = None,
    age: int | None = None,
    year: int | None = None,
    abridged: Abridged = False,
    interval: Interval = None,
) -> None:
    """The observed years of a saved fit: rates, life tables or a chart, with intervals.

    Parameters
    ----------
    fit
        A file that sample or report wrote.
    out
        Ending in .nc for paths, .csv or .xlsx for quantiles, or .png, .svg or .pdf for a chart.
    quantity
        life-table, life-expectancy, ranking, rate, qx, improvement, kappa, survival or
        cohort-rates.
    populations
        Names, such as SWE,NOR. By default all, or the first for a fan.
    paths
        How many. By default 4,000, or one for each draw if --draws chose fewer.
    seed
        By default the fit's.
    age
        The age at which the quantity is taken.
    year
        That of a life table or a ranking, or in which a cohort starts.
    """
    from bayesmort.reports.quantities import Request

    options.check_output(out, fit)
    own = {"age": age, "year": year, "abridged": abridged or None, "interval": interval}
    names = None if populations is None else options.items(populations)
    request = Request(out, quantity, {k: v for k, v in own.items() if v is not None}, names, total)
    request.write_fitted(bm.load(fit), paths=paths, seed=seed)
    terminal.show_text(str(out))


def life_table(
    *data: Data,
    out: Path,
    abridged: Abridged = False,
    interval: Interval = None,
    selection: Selection = EVERYTHING,
) -> None:
    """Life tables straight from deaths and exposures, with no model.

    Parameters
    ----------
    out
        Ending in .csv or .xlsx.
    """
    from bayesmort.inference.forecasting.summaries import check_suffix

    options.check_output(out, *data)
    check_suffix(out, ".csv", ".xlsx")
    table = bm.life_table(selection.read(data), abridged=abridged)
    bm.save_life_table(table, out, 0.9 if interval is None else interval)
    terminal.show_text(str(out))


def excess(
    fit: Path,
    /,
    *data: Data,
    out: Path | None = None,
    age_groups: str | None = None,
    total: Total = None,
    paths: int | None = None,
    seed: int | None = None,
    settings: ForecastSettings = (),
    json: Json = False,
    selection: Selection = EVERYTHING,
) -> None:
    """Deaths in the years after a fit, against those that it forecasts.

    Parameters
    ----------
    fit
        A fit to the earlier years. DATA are read for its sex and populations.
    out
        Ending in .csv or .xlsx.
    age_groups
        Their first ages, such as 0,65,75,85.
    paths
        How many. By default 4,000.
    seed
        By default the fit's.
    """
    from bayesmort.inference.forecasting import summaries
    from bayesmort.reports.excess import as_text, excess_table

    if out:
        options.check_output(out, fit, *data)
        summaries.check_suffix(out, ".csv", ".xlsx")
    groups = None
    if age_groups is not None:
        groups = options.whole_numbers(age_groups, "age-groups", "0,65,75,85")
    saved = bm.load(fit)
    how: dict[str, Any] = {"paths": paths, "seed": seed}
    how |= options.forecast_settings(saved.model, settings)
    if selection.sex is None and saved.data.attrs["sex"] != "unknown":
        selection = replace(selection, sex=saved.data.attrs["sex"])
    result = bm.excess(saved, selection.read(data), ages=groups, by=total, **how)
    table = excess_table(result)
    if out:
        about = result.attrs | {"long_name": f"Excess deaths at ages {result.attrs['ages']}"}
        summaries.write_tables({"Excess deaths": table}, about, out)
    if json:
        about = {name: result.attrs[name] for name in ("model", "ages")}
        warnings = result.attrs["warnings"].splitlines()
        terminal.show_json(about | {"rows": table.to_dict("records"), "warnings": warnings})
    else:
        terminal.show_text(as_text(table, result.attrs))
