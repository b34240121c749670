"""The options that commands share, and the reading of their text."""

import contextlib
import csv
import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

import bayesmort as bm
from bayesmort.terminal import say

Settings = Annotated[
    tuple[str, ...],
    Parameter(
        name="--set",
        metavar="FIELD=VALUE",
        show_default=False,
        help="A field of the model, such as pandemic=2020-2022 or long_term_rate=0.015, "
        "or a prior, such as "
        'priors.drift="Normal(0,0.02)". May be repeated.',
    ),
]
ForecastSettings = Annotated[
    tuple[str, ...],
    Parameter(
        name="--set",
        metavar="FIELD=VALUE",
        show_default=False,
        help="What can change without a new fit: long_term_rate=0.015, the yearly fall on which "
        "death rates settle, or jump_off=observed. May be repeated.",
    ),
]
Json = Annotated[bool, Parameter(show_default=False, help="Print JSON.")]
Scheduler = Annotated[
    str | None, Parameter(metavar="ADDRESS", help="A Dask scheduler, to run the fits.")
]


@Parameter(name="*", group=Group("Data options", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which data to read.

    Parameters
    ----------
    populations
        Names, such as SWE,NOR.
    sex
        male, female or total, or male,female for both in one panel. Males by default.
    ages
        First and last, such as 0-95. A fit takes those up to 95 by default.
    years
        First and last, such as 1951-2011. A fit takes the last 60 by default.
    columns
        Names of a table's columns, such as year=Jahr,deaths=Gestorbene. sum=NAME adds up the
        categories of a column.
    sheets
        Names of a workbook's sheets, or of files, as in deaths=NAME,exposure=NAME.
    sex_codes
        Which code stands for which sex in a table, as in male=1,female=2.
    population_date
        When a table's population was counted, if it does not say: 1-january, 31-december or
        mid-year.
    study
        For records with a row for each life, the years to study, such as 2012-2021.
    status_codes
        What the records' statuses mean, as in dead=D,left=T+W.
    units
        How to read a column, as in exposure=initial, exposure=months or, of records,
        pension=monthly.
    dates
        day-first or month-first, where the records' dates do not show which.
    uprating
        Where the records' pensions stand as at death, the yearly rise since, such as 2.5%.
    """

    populations: str | None = None
    sex: str | None = None
    ages: str | None = None
    years: str | None = None
    columns: str | None = None
    sheets: str | None = None
    sex_codes: str | None = None
    population_date: str | None = None
    study: str | None = None
    status_codes: str | None = None
    units: str | None = None
    dates: str | None = None
    uprating: str | None = None

    def read(self, paths: Sequence[Path], notes: bool = True) -> Any:
        """The panel in these files."""
        if not paths:
            raise bm.InputError("DATA is missing: give a file, a folder or a zip.")
        panel = bm.read(
            *paths,
            sex=self.sex,
            columns=pairs(self.columns, "columns"),
            sheets=pairs(self.sheets, "sheets"),
            sex_codes=pairs(self.sex_codes, "sex-codes"),
            population_date=self.population_date,
            study=span(self.study, "study", "2012-2021"),
            status_codes=pairs(self.status_codes, "status-codes"),
            units=pairs(self.units, "units"),
            dates=self.dates,
            uprating=self.uprating,
            **self._extent(),
        )
        return noted(panel) if notes else panel

    def read_like(self, paths: Sequence[Path], sex: str) -> Any:
        """As ``read``; without --sex, those of a reference's sexes that the files have."""
        if self.study:  # records give the sexes that they have
            return replace(self, sex=self.sex or (None if "," in sex else sex)).read(paths)
        tried = {"male,female": (sex, "male", "female"), "female": (sex,), "total": (sex,)}
        for own in () if self.sex else tried.get(sex, ()):
            with contextlib.suppress(bm.InputError):
                return replace(self, sex=own).read(paths)
        return self.read(paths)

    def example(self) -> Any:
        """The simulated example, cut to these options."""
        from bayesmort.data.selection import narrow

        for name in ("columns", "sheets", "sex_codes", "population_date", "study"):
            if getattr(self, name):
                raise bm.InputError(f"{flag(name)} describes files, and DATA names none.")
        return noted(narrow(bm.read(bm.example(sex=self.sex)), **self._extent()))

    def _extent(self) -> dict[str, Any]:
        return {
            "populations": None if self.populations is None else items(self.populations),
            "ages": span(self.ages, "ages", "0-95"),
            "years": span(self.years, "years", "1951-2011"),
        }


@Parameter(name="*", group=Group("Sampler options", sort_key=2))
@dataclass(frozen=True, kw_only=True)
class Sampler:
    """How to sample.

    Parameters
    ----------
    seed
        The same seed repeats the result.
    draws
        Draws for each chain. By default, as many as R-hat and ESS need.
    tune
        Warm-up draws for each chain.
    chains
        How many chains.
    """

    seed: int | None = None
    draws: int | None = None
    tune: int | None = None
    chains: int | None = None

    def least_bytes(self, graph: Any) -> int:
        """The size of the draws of a PyMC model's free variables, below which no fit's file is."""
        from bayesmort.inference.rounds import first_round

        dims = (graph.named_vars_to_dims.get(variable.name, ()) for variable in graph.free_RVs)
        sizes = (math.prod(len(graph.coords.get(dim) or [0]) for dim in own) for own in dims)
        unknowns, chains = sum(sizes), max(self.chains or 4, 1)
        draws = self.draws or first_round(unknowns, chains)
        return 4 * chains * max(draws, 0) * unknowns  # in single precision, as a large fit's are


EVERYTHING, USUAL = Selection(), Sampler()


def given(options: Selection | Sampler) -> dict[str, Any]:
    """The options that the user gave."""
    return {name: value for name, value in asdict(options).items() if value is not None}


def flag(name: str) -> str:
    """An option as it is typed."""
    return f"--{name.replace('_', '-')}"


def items(text: str) -> list[str]:
    """A list with commas between. An item that has a comma goes in double quotes."""
    row = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [item.strip() for item in row if item.strip()]


def whole_numbers(text: str, option: str, example: str) -> list[int]:
    values = items(text)
    if not values or not all(re.fullmatch(r"\d{1,9}", value) for value in values):
        raise bm.InputError(f"--{option} takes whole numbers, as in {example}, not {text!r}.")
    return [int(value) for value in values]


def span(text: str | None, option: str, example: str) -> tuple[int, int] | None:
    """``"55-89"``, or one number alone."""
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*(\d{1,9})\s*(?:[-–:]\s*(\d{1,9})\+?\s*)?", text)):
        raise bm.InputError(f"--{option} takes the first and last, as in {example}, not {text!r}.")
    return int(match[1]), int(match[2] or match[1])


def pairs(text: str | None, option: str) -> dict[str, str] | None:
    """``"role=name,role=name"``. A name may have commas."""
    if text is None:
        return None
    return assignments(re.split(r",(?=\s*\w+\s*=)", text), option, "role=name")


def assignments(texts: Sequence[str], option: str = "set", form: str = "field=value") -> dict:
    found: dict[str, str] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise bm.InputError(f"--{option} takes {form}, not {text!r}.")
        if found.setdefault(key, value) != value:
            raise bm.InputError(f"--{option} gives {key} twice: {found[key]!r} and {value!r}.")
    return found


def specification(name: str, settings: Sequence[str]) -> Any:
    """The model of this name, with the ``--set`` options applied."""
    from bayesmort.models.catalogue import as_model

    return as_model(name).updated(assignments(settings))


def forecast_settings(model: Any, settings: Sequence[str]) -> dict[str, str]:
    """The ``--set`` options, if each is of a field that can change without a new fit."""
    changes = {key.replace("-", "_"): value for key, value in assignments(settings).items()}
    for key in (key for key in changes if key not in model.forecast_settings):
        known = ", ".join(model.forecast_settings) or "nothing"
        raise bm.InputError(f"A forecast of {model.name} cannot set {key}; it can set {known}.")
    return changes


def check_output(out: Path, *inputs: Path) -> None:
    """Refuse a file that cannot be written, or that would replace what is being read."""
    from bayesmort.data.output import check_writable

    check_writable(out)
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise bm.InputError(f"--out would replace {out}, which is an input. Choose another name.")


def noted(panel: Any) -> Any:
    """The panel, once its notes have been said."""
    for note in panel.attrs["notes"].splitlines():
        say(note)
    return panel
