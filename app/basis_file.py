"""A valuation's basis in one TOML file: its mortality, its members, and any option of ``value``."""

from __future__ import annotations

import datetime as dt
import difflib
import hashlib
import json
import os
import re
import textwrap
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import bayesmort as bm
from bayesmort import options

_TEXT, _NUMBER, _RATE = (str,), (int, float), (str, int, float)
_FILES = ("fit", "members", "yield_curve", "inflation_curve")
_PAIRS = ("columns", "units", "sex_codes", "status_codes")
_NAMES = ("population", "timing", "dates", "sheet", "curve_sheet", "curve_column")
_KINDS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys((*_FILES, *_NAMES, "inflation_sheet", "inflation_column"), _TEXT),
    "date": (dt.date, str, int),
    **dict.fromkeys(("interest", "inflation"), (*_RATE, dict, list)),
    **dict.fromkeys(("escalation", "revaluation", "proportion_married", "partner_share"), _RATE),
    **dict.fromkeys(("retirement_age", "age_gap"), _NUMBER),
    **dict.fromkeys(("frequency", "paths", "seed"), (int,)),
    **dict.fromkeys(_PAIRS, (str, dict)),
    "out": (str, list),
    **dict.fromkeys(("list_members", "json"), (bool,)),
    "set": (dict, list),
    **dict.fromkeys(("table", "sha256"), (dict,)),
}
_OF_OUTPUT = ("out", "list_members", "json")
_OF_TABLE = ("male", "female", "year", "percent", "improvements", "population")
_SETTINGS = (
    *("long_term_rate", "excess_half_life", "excess_lasting"),
    *("jump_off", "jump_off_years", "future_shocks"),
)
_RIVALS = (("interest", "yield_curve"), ("inflation", "inflation_curve"), ("fit", "table"))
_LARGEST = 1 << 20  # bytes


@dataclass(frozen=True)
class Basis:
    """Options by name, in which every file is a ``Path``.

    Attributes:
        opened: The sources of mortality so far. Bases that share it share one that is the same.
    """

    options: dict[str, Any]
    opened: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path, opened: dict[str, Any] | None = None) -> Basis:
        """Files are named from the basis file's folder."""
        from bayesmort.data.errors import warn_caller

        given = _checked(_parsed(path), path)
        for name, digest in given.pop("sha256", {}).items():
            if (path.parent / name).is_file() and _sha256(path.parent / name) != digest:
                text = f"{name} has changed since {path} was written, so the result may differ."
                warn_caller(text, bm.DataWarning)
        return cls(_normal(given, path.parent), {} if opened is None else opened)

    def overridden(self, given: Mapping[str, Any]) -> Basis:
        """With the command line's options, which prevail."""
        own, new = dict(self.options), _normal(given, Path())
        for rivals in _RIVALS:
            if set(rivals) & set(new):
                own = {key: value for key, value in own.items() if key not in rivals}
        settings = own.get("set", {}) | new.get("set", {})
        return Basis(own | new | ({"set": settings} if settings else {}), self.opened)

    @property
    def files(self) -> list[Path]:
        """All that a valuation on it reads."""
        from bayesmort.data.standard.reader import split_choice

        inputs = {key: own for key, own in self.options.items() if key != "out"}
        return list(dict.fromkeys(split_choice(path)[0] for path in _paths_in(inputs)))

    def mortality(self) -> Any:
        """The fit, or the standard table. Beside a table, a fit gives its improvements."""
        fit, table = self.options.get("fit"), self.options.get("table")
        if table is None:
            if fit is None:
                raise bm.InputError("Give a fit, or a basis file that has a fit or a [table].")
            return self._fit(fit)
        if fit and "improvements" in table:
            raise bm.InputError("The basis has a fit, and a table with other improvements.")
        how = {"improvements": fit, "population": self.options.get("population")} | table
        key = json.dumps(how, sort_keys=True, default=lambda path: str(path.resolve()))
        if key not in self.opened:
            if isinstance(source := how["improvements"], Path) and source.suffix == ".nc":
                how["improvements"] = self._fit(source)
            tables = {sex: how.pop(sex) for sex in ("male", "female") if sex in how}
            if not tables:
                raise bm.InputError('The basis\'s [table] needs male = "FILE", female, or both.')
            self.opened[key] = bm.BaseTable(tables, **how)
        return self.opened[key]

    def settings(self) -> dict[str, Any]:
        """Those of the forecast."""
        from bayesmort.valuation.futures import fit_behind

        given = [f"{key}={value}" for key, value in self.options.get("set", {}).items()]
        if fit := fit_behind(self.mortality()):
            return options.forecast_settings(fit.model, given)
        return dict(self.options.get("set", {}))

    def arguments(self) -> dict[str, Any]:
        """Those of ``bayesmort.value``."""
        given = dict(self.options)
        if ("interest" in given) == ("yield_curve" in given):
            raise bm.InputError("Give --interest, such as 0.03, or --yield-curve, but not both.")
        if "inflation" in given and "inflation_curve" in given:
            raise bm.InputError("Give --inflation or --inflation-curve, but not both.")
        if "members" not in given:
            raise bm.InputError("MEMBERS is missing: give the file that lists them.")
        for name, curve in _RIVALS[:2]:
            if curve in given:
                given[name] = given.pop(curve)
        for name in (*_OF_OUTPUT, "set", "table", *(["population"] if "table" in given else [])):
            given.pop(name, None)
        return given | {"fit": self.mortality()} | self.settings()

    def write(self, path: Path, result: Any) -> None:
        """With the defaults and the seed that were used, and a digest of each file."""
        from bayesmort.data.output import atomic

        def text(value: Any) -> str:
            return _toml(value, path.resolve().parent)

        used = {"frequency": 1, "timing": "advance", "escalation": 0, "paths": len(result.outcomes)}
        used |= {"seed": result.basis.seed or 0}
        given = used | {key: own for key, own in self.options.items() if key not in _OF_OUTPUT}
        if "date" in given:
            given["date"] = result.basis.date
        given = {key: given[key] for key in _KINDS if key in given}
        given["sha256"] = {text(file)[1:-1]: _sha256(file) for file in self.files}
        tables: dict[str, Any] = {
            key: given.pop(key) for key in ("set", "table", "sha256") if key in given
        }
        lines = [
            f"# On this basis bayesmort {bm.__version__} gave a best estimate of "
            f"{result.best_estimate:,.2f} on {result.basis.date}.",
            *(f"# {line}" for line in textwrap.wrap(result.basis.pandemic, 96)),
            f"# To repeat it: bayesmort value --basis {text(path)}",
            *(f"{key} = {text(value)}" for key, value in given.items()),
        ]
        for name, table in tables.items():
            lines += ["", f"[{name}]", *(f"{_key(k)} = {text(v)}" for k, v in table.items())]
        with atomic(path) as temporary:
            temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")

    def _fit(self, path: Path) -> Any:
        key = str(path.resolve())
        if key not in self.opened:
            self.opened[key] = bm.load(path)
        return self.opened[key]


def _parsed(path: Path) -> dict[str, Any]:
    from bayesmort.data.readers.text import decode

    if not path.is_file():
        raise bm.InputError(f"There is no file {path}.")
    if path.stat().st_size > _LARGEST or path.suffix == ".nc":
        raise bm.InputError(f"{path} is not a basis file. value --out FILE.toml writes one.")
    try:
        return tomllib.loads(decode(path.read_bytes(), str(path))[0])
    except tomllib.TOMLDecodeError as error:
        raise bm.InputError(
            f'{path} is not TOML: {error}. Text goes in quotation marks, as in interest = "3%", '
            "and a folder's name is followed by /."
        ) from None


def _checked(found: dict[str, Any], path: Path) -> dict[str, Any]:
    """An unknown key is refused: a misspelt assumption would be left out in silence."""
    given = {key.replace("-", "_"): value for key, value in found.items()}
    if len(given) < len(found):
        raise bm.InputError(f"{path} has a key twice, once with - and once with _.")
    settings = [f"{key}={given.pop(key)}" for key in _SETTINGS if key in given]
    for key, value in given.items():
        _require_known(key, [*_KINDS, *_SETTINGS], str(path))
        if type(value) not in _KINDS[key]:
            raise bm.InputError(f"In {path}, {key} cannot be {value!r}. See value --help.")
    for key in given.get("table", ()):
        hint = " Other options go above [table]." if key in _KINDS or key in _SETTINGS else ""
        _require_known(key, _OF_TABLE, f"[table] in {path}", hint)
    listed = given.get("set", [])
    if isinstance(listed, dict):
        listed = [f"{key}={value}" for key, value in listed.items()]
    return given | {"set": [*map(str, listed), *settings]}


def _require_known(key: str, known: Any, place: str, hint: str = "") -> None:
    if key not in known:
        near = difflib.get_close_matches(key, known, 1)
        hint = hint or (f" Is it {near[0]}?" if near else f" It may have {', '.join(known)}.")
        raise bm.InputError(f"{place} has the unknown key {key!r}.{hint}")


def _normal(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The same options in one form, whether they were typed or in a file."""

    def file(name: Any) -> Path:
        path = folder / name
        return (
            Path(os.path.normpath(path)) if ".." in path.parts and not folder.is_symlink() else path
        )

    def files(value: Any, only_existing: bool = False) -> Any:
        if isinstance(value, dict):
            return {key: files(own, only_existing) for key, own in value.items()}
        if isinstance(value, list):
            return [files(own, only_existing) for own in value]
        if not isinstance(value, str | Path) or re.fullmatch(r"[-+\d.,\s%]+", str(value)):
            return value
        return file(value) if not only_existing or file(value).exists() else value

    found = {key: value for key, value in given.items() if value is not None}
    for key in _PAIRS:
        if isinstance(found.get(key), str):
            found[key] = options.pairs(found[key], key.replace("_", "-"))
    if isinstance(found.get("inflation"), str) and "=" in found["inflation"]:
        found["inflation"] = options.pairs(found["inflation"], "inflation")
    found |= {key: file(found[key]) for key in _FILES if key in found}
    found |= {key: files(found[key], True) for key in ("interest", "inflation") if key in found}
    if "table" in found:
        named = ("male", "female", "improvements")
        found["table"] = {k: files(v) if k in named else v for k, v in found["table"].items()}
    out = found.pop("out", ())
    if out:
        found["out"] = [file(str(name)) for name in ([out] if isinstance(out, str) else out)]
    if settings := options.assignments(found.pop("set", ())):
        found["set"] = {key.replace("-", "_"): value for key, value in settings.items()}
    return found


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list):
        for own in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(own)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else json.dumps(key, ensure_ascii=False)


def _toml(value: Any, folder: Path) -> str:
    if isinstance(value, Path):
        whole = value.resolve()
        is_near = whole.anchor == folder.anchor
        value = (Path(os.path.relpath(whole, folder)) if is_near else whole).as_posix()
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_toml(v, folder)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(_toml(own, folder) for own in value)}]"
    return str(value) if isinstance(value, dt.date) else json.dumps(value, ensure_ascii=False)
