"""``bayesmort experience``."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import bayesmort as bm
from bayesmort import options, terminal
from bayesmort.basis_file import Basis
from bayesmort.options import EVERYTHING, Json, Selection

_TABLES, _PICTURES = (".csv", ".xlsx"), (".png", ".svg", ".pdf")


def experience(
    book: Path,
    /,
    *more: Annotated[Path, Parameter(show=False)],
    reference: Annotated[Path | None, Parameter(alias="--basis")] = None,
    population: str | None = None,
    out: Annotated[tuple[Path, ...], Parameter(show_default=False, metavar="FILE")] = (),
    json: Json = False,
    selection: Selection = EVERYTHING,
) -> None:
    """A book's actual against expected deaths: by age and year, and by amounts and band.

    Parameters
    ----------
    book
        A file that sample relative wrote. Or, with --reference, deaths and exposures, or records
        with a row for each life and --study.
    reference
        Whose rates give the expected deaths: a national fit, or a basis file with a table.
    population
        The reference's country, if it has several.
    out
        Ending in .csv or .xlsx for the tables, or .png, .svg or .pdf for a chart. May be repeated.
    """
    from bayesmort.inference.experience import Study
    from bayesmort.inference.forecasting.summaries import check_suffix

    for path in out:
        options.check_output(path, book, *more, *filter(None, [reference]))
    kinds = [check_suffix(path, *_TABLES, *_PICTURES) for path in out]
    expected = _reference(reference) if reference else None
    if _is_netcdf(book) or not (reference or selection.study):
        if more or options.given(selection):
            raise bm.InputError(
                "A fit holds its book, so it takes no more data, nor their options."
            )
        source = bm.load(book)
        source.warn()
    elif expected is None:
        raise bm.InputError("Records need --reference: a national fit, or a basis with a table.")
    else:
        is_table = isinstance(expected, bm.BaseTable)
        sex = ",".join(expected.sexes) if is_table else expected.data.attrs["sex"]
        source = selection.read_like([book, *more], sex)
    tables = list(Study.of(source, expected, population).tables())
    for path, kind in zip(out, kinds, strict=True):
        _write(tables, path, kind)
    terminal.show_json(as_records(tables)) if json else terminal.show_text(as_text(tables))


def _reference(path: Path) -> Any:
    return Basis.read(path).mortality() if path.suffix.lower() == ".toml" else bm.load(path)


def _is_netcdf(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix == ".nc" or file.read(4) == b"\x89HDF"


def tables_of(fit: Any) -> list[Any]:
    from bayesmort.inference.experience import Study

    return list(Study.of(fit).tables())


def as_records(tables: list[Any]) -> dict[str, Any]:
    """Lists of rows by lives, and the same again under ``amounts``."""
    found: dict[str, Any] = {}
    for table in tables:
        own = found.setdefault("amounts", {}) if table.attrs["amounts"] else found
        own[table.attrs["by"] or "all"] = table.reset_index().to_dict("records")
    return found


def as_text(tables: list[Any]) -> str:
    parts = []
    for table in tables:
        about = table.attrs
        if about["by"] is None:
            what = "Pensions of those who died" if about["amounts"] else "Actual deaths"
            simulated = ", on simulated data" if about["simulated"] else ""
            parts.append(f"{what} against those expected at the reference's rates{simulated}")
        forms = dict.fromkeys(table, "{:.2f}".format)
        forms |= dict.fromkeys(("exposure", "actual"), "{:,.0f}".format)
        forms["expected"] = ("{:,.0f}" if about["amounts"] else "{:,.1f}").format
        parts.append(table.to_string(formatters=forms))
    return "\n\n".join(parts)


def _write(tables: list[Any], path: Path, kind: str) -> None:
    import pandas as pd

    from bayesmort.data.output import write_csv, write_excel
    from bayesmort.inference.forecasting.summaries import credit

    if kind in _PICTURES:
        from bayesmort.reports.charts import books, style

        style.save(books.experience_figure(tables), path)
        return
    labels = {"population": ""} | {own.attrs["by"]: "all" for own in tables if own.attrs["by"]}
    rows = []
    for table in tables:
        weight = {"weight": "amounts" if table.attrs["amounts"] else "lives"}
        own = labels | weight if tables[-1].attrs["amounts"] else labels
        rows += [own | row for row in table.reset_index().to_dict("records")]
    frame = pd.DataFrame(rows).assign(source=credit(tables[0].attrs))
    write_csv(frame, path) if kind == ".csv" else write_excel({"Experience": frame}, path)
