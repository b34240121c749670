"""``bayesmort change`` and ``bayesmort tables``."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import bayesmort as bm
from bayesmort import options, terminal
from bayesmort.basis_file import Basis
from bayesmort.options import ForecastSettings, Json


def change(
    old: Path,
    new: Path,
    /,
    *,
    out: Annotated[tuple[Path, ...], Parameter(show_default=False, metavar="FILE")] = (),
    json: Json = False,
) -> None:
    """Why the liability moved: time, members, financial assumptions, mortality data and method.

    Parameters
    ----------
    old
        The basis file of the earlier valuation, as value --out FILE.toml writes it.
    new
        That of the later one.
    out
        Ending in .html for a page, .csv or .xlsx for the table, or .png, .svg or .pdf for the
        waterfall chart. May be repeated.
    """
    from bayesmort.inference.forecasting.summaries import check_suffix
    from bayesmort.reports.liability.waterfall import KINDS, save_movement
    from bayesmort.valuation.movement import movement

    opened: dict[str, Any] = {}
    bases = Basis.read(old, opened), Basis.read(new, opened)
    for path in out:
        options.check_output(path, *bases[0].files, *bases[1].files)
        check_suffix(path, *KINDS)
    found = movement(bases[0].arguments(), bases[1].arguments())
    for path in out:
        save_movement(found, path)
    terminal.show_json(found.to_dict()) if json else terminal.show_text(repr(found))


def tables(
    source: Path,
    /,
    *,
    out: Path,
    scenarios: int = 0,
    population: Annotated[str | None, Parameter(alias="--populations")] = None,
    paths: int | None = None,
    seed: int | None = None,
    settings: ForecastSettings = (),
) -> None:
    """Mortality to hand over: a smooth best-estimate table, its improvements, and scenarios.

    Parameters
    ----------
    source
        A fit; or a basis file, for the mortality of that valuation.
    out
        A folder, for q.csv, improvements.csv and scenarios.csv; or a file ending in .xlsx.
    scenarios
        How many futures to write too.
    population
        The country, if the fit has several.
    paths
        How many futures the best estimate is the mean of. By default 4,000.
    seed
        By default the fit's.
    """
    basis = Basis.read(source) if source.suffix.lower() == ".toml" else Basis({"fit": source})
    given = {"population": population, "paths": paths, "seed": seed, "set": settings}
    basis = basis.overridden(given)
    if out.suffix.lower() == ".xlsx":
        options.check_output(out, *basis.files)
    for name in ("q.csv", "improvements.csv") if out.is_dir() else ():
        options.check_output(out / name, *basis.files)
    if "members" in basis.options:
        bm.save_tables(bm.value(**basis.arguments()), out, scenarios=scenarios)
    else:
        names = ("paths", "seed") if "table" in basis.options else ("paths", "seed", "population")
        how = {name: basis.options[name] for name in names if name in basis.options}
        bm.save_tables(basis.mortality(), out, scenarios=scenarios, **how, **basis.settings())
    terminal.show_text(str(out))
