"""The report's folder, in which no file of an earlier report may pass for this one's."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.output import atomic, check_writable, csv_text

PAGE = "report.html"
EARLIER = "earlier"
# The files that reports have written here. All others are the user's, and are never touched.
_LEDGER = ".report-files"
_OURS = re.compile(r"fits/[\w~-]+\.nc|tables/[\w~-]+\.csv")


def check(out: Path) -> None:
    """Refuse a folder in which a report cannot be written. Creates nothing."""
    for folder in (out, out / "tables", out / "fits"):
        check_writable(folder, folder=True)
    for name in (PAGE, _LEDGER, *_listed(out)):
        check_writable(out / name)


def announce(out: Path, names: Iterable[str]) -> None:
    """Note files before they are written, so that those of an interrupted run are known too."""
    _list(out, {*_listed(out), *names})


def publish(out: Path, html: str, tables: Mapping[str, pd.DataFrame], fits: Iterable[str]) -> None:
    """Write the page and its tables, and move older reports' other files to ``EARLIER``."""
    announce(out, tables)
    texts = {PAGE: html} | {name: csv_text(frame) for name, frame in tables.items()}
    current = {*tables, *fits}
    # Nothing is renamed into place until all is written, and the page comes last.
    with contextlib.ExitStack() as stack:
        for name, text in texts.items():
            temporary = stack.enter_context(atomic(out / name))
            temporary.write_text(text, encoding="utf-8", errors="replace", newline="")
    for name in _listed(out) - current:
        if (out / name).is_file():
            _set_aside(out / name, out / EARLIER / name)
    _list(out, current)


def _set_aside(path: Path, target: Path) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
    except OSError as error:
        raise InputError(
            f"{path} is from an earlier report, and cannot be moved to {target.parent}: "
            f"{error.strerror}."
        ) from error


def _listed(out: Path) -> set[str]:
    try:
        return set(filter(_OURS.fullmatch, (out / _LEDGER).read_text("ascii").splitlines()))
    except (OSError, ValueError):
        return set()


def _list(out: Path, names: set[str]) -> None:
    with atomic(out / _LEDGER) as temporary:
        temporary.write_text("".join(f"{name}\n" for name in sorted(names)), "ascii")
