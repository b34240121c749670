"""Writing files whole or not at all, with users' text kept as text."""

import contextlib
import errno
import hashlib
import io
import os
import re
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError
from bayesmort.data.limits import format_bytes

type PathLike = str | os.PathLike[str]

NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_PLAIN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_EXCEL_ROWS, _EXCEL_COLUMNS, _SHEET_NAME = 1_048_576, 16_384, 31


def check_writable(path: PathLike, folder: bool = False) -> None:
    """Refuse an output path that cannot be written, before any work is spent. Creates nothing."""
    target = Path(path)
    try:
        if target.exists():
            if target.is_dir() != folder:
                found, wanted = ("file", "folder") if folder else ("folder", "file")
                raise InputError(f"Cannot write {target}: it is a {found}, not a {wanted}.")
            if not os.access(target, os.W_OK):
                raise InputError(f"Cannot write {target}: it is read-only.")
            if _is_stream(target):
                return
        target = target.resolve()
        nearest = _nearest(target if folder else target.parent)
        if not nearest.is_dir():
            raise InputError(f"Cannot write {path}: {nearest} is a file, not a folder.")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise _cannot_write(path, error) from error


def check_room(path: PathLike, n_bytes: int) -> None:
    """Refuse a file that needs at least `n_bytes`, if its disk or the limit on size has less."""
    if _is_stream(Path(path)):
        return
    folder = _nearest(Path(path).resolve().parent)
    needs = f"Cannot write {path}: it needs at least {format_bytes(n_bytes)}"
    if (free := shutil.disk_usage(folder).free) < n_bytes:
        raise InputError(f"{needs}, and its disk has {format_bytes(free)} free.")
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.truncate(n_bytes)
    except OSError as error:
        if error.errno in NO_ROOM:
            raise InputError(f"{needs}, which is over the limit on files there.") from error


def save_somewhere(save: Callable[[Path], object], path: PathLike) -> None:
    """Save what took long to make. If that fails, try other folders, and say so in the error."""
    try:
        save(Path(path))
    except InputError as error:
        name = f"{Path(path).stem[:60]}-{secrets.token_hex(3)}{Path(path).suffix}"
        for folder in (os.getcwd, lambda: os.path.expanduser("~"), tempfile.gettempdir):
            with contextlib.suppress(InputError, OSError):
                if os.path.isdir(folder()):
                    save(spare := Path(folder(), name))
                    break
        else:
            raise InputError(f"{error} Nor could it be saved in another folder.") from error
        raise InputError(f"{error} It was saved as {spare} instead.") from error


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` only if the block succeeds.

    The temporary path has the target's suffix. Missing folders are made.
    """
    check_writable(path)
    if _is_stream(Path(path)):
        yield Path(path)
        return
    target = Path(path).resolve()
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def csv_text(frame: pd.DataFrame, digits: int | None = None) -> str:
    """A frame as CSV, with an apostrophe before any text that a spreadsheet would run.

    The index is written only where it has a name or is not whole numbers. Numbers are rounded to
    `digits` figures, but never to less than hundredths, since they may be money.
    """
    table = _flat(frame)
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(position, table.iloc[:, position].map(_escape).array)
    table.columns = table.columns.map(_escape)
    if digits is None:
        return table.to_csv(index=False, lineterminator="\n")
    least, form = 10 ** (digits - 2), f".{digits}g"
    return table.to_csv(
        index=False,
        lineterminator="\n",
        float_format=lambda x: format(x, form if abs(x) < least else ".2f"),
    )


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write `csv_text(frame)` in UTF-8, whole or not at all."""
    with atomic(path) as temporary:
        temporary.write_text(csv_text(frame), encoding="utf-8", errors="replace", newline="")


def write_excel(sheets: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    """Write one sheet a frame, whole or not at all. No cell is a formula."""
    from openpyxl import Workbook

    from bayesmort.data.excel import packed

    book = Workbook()
    book.remove(book.active)
    for name, frame in sheets.items():
        table = _flat(frame)
        if len(table) >= _EXCEL_ROWS or table.shape[1] > _EXCEL_COLUMNS:
            raise InputError(
                f"Cannot write {path}: '{name}' has {len(table):,} rows and {table.shape[1]:,} "
                f"columns, and Excel holds {_EXCEL_ROWS:,} by {_EXCEL_COLUMNS:,}. Write CSV."
            )
        sheet = book.create_sheet(_sheet_name(str(name), book.sheetnames))
        for row in (table.columns, *table.itertuples(index=False)):
            sheet.append([_excel_value(value) for value in row])
        for cells in sheet.iter_rows():
            for cell in cells:
                if isinstance(cell.value, str):
                    cell.data_type = "s"
        sheet.freeze_panes = "A2"
    with atomic(path) as temporary:
        temporary.write_bytes(packed(book))


def write_netcdf(
    data: xr.Dataset | xr.DataTree,
    path: PathLike,
    encoding: Mapping[Any, Any] | None = None,
    extend: Callable[[Any], Iterable[None]] | None = None,
) -> None:
    """Write NetCDF, whole or not at all.

    `extend` adds what is too large for memory to the open h5netcdf file, yielding after each part.
    """
    import h5netcdf

    from bayesmort.data import netcdf

    if _is_stream(Path(path)):  # HDF5 moves about in its file, which a pipe does not allow
        with tempfile.TemporaryDirectory() as folder, atomic(path) as stream:
            write_netcdf(data, whole := Path(folder, "whole.nc"), encoding, extend)
            stream.write_bytes(whole.read_bytes())
        return
    with atomic(path) as temporary, _UnfailingFile(temporary, "w+") as file:
        if isinstance(data, xr.DataTree):
            groups = {node.path: node.to_dataset(inherit=False) for node in data.subtree}
            by_group = encoding or {}
        else:
            groups, by_group = {"/": data}, {"/": encoding or {}}
        # Checksums are asked for by fits and scores, which a report saves by the hundred.
        if encoding and not extend and netcdf.is_plain(groups, by_group):
            netcdf.write(file, groups, by_group)
        else:
            with _without_cluster():
                data.to_netcdf(file, engine="h5netcdf", encoding=encoding)
        if extend and not file.error:
            with h5netcdf.File(file, "r+") as opened:
                for _ in extend(opened):
                    if file.error:
                        break
        if file.error:
            raise file.error


def _without_cluster() -> contextlib.AbstractContextManager[Any]:
    """Beside a Dask client, xarray would ask its scheduler to lock the open file, and fail."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else contextlib.nullcontext()


class _UnfailingFile(io.FileIO):
    """A file that keeps its first error for later, and in memory what it could not write.

    HDF5 cannot close a file after a failed write, and takes the whole process down.
    """

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, content: Any) -> int:
        view, start, done = memoryview(content).cast("B"), self.tell(), 0
        while done < len(view) and not self.error:
            try:
                done += super().write(view[done:])
            except OSError as error:
                self.error = error.with_traceback(None)
        if done < len(view):
            self._unwritten.append((start, bytes(view)))
            self.seek(start + len(view))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        done = super().readinto(view) or 0
        if not self.error:
            return done
        view[done:] = bytes(len(view) - done)
        for at, content in self._unwritten:
            first, last = max(at, start), min(at + len(content), start + len(view))
            if first < last:
                view[first - start : last - start] = content[first - at : last - at]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def safe_name(text: str) -> str:
    """Text as part of a file name. A name that had to change gets a digest, to stay distinct."""
    if _PLAIN_NAME.fullmatch(text) and not _WINDOWS_DEVICE.fullmatch(text):
        return text
    slug = re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:60] or "name"
    return f"{slug}~{hashlib.sha256(text.encode(errors='surrogatepass')).hexdigest()[:10]}"


def unescape(text: str) -> str:
    """Undo the apostrophe that `csv_text` puts before a would-be formula."""
    return text[1:] if text.startswith("'") and _escape(text[1:]) == text else text


def _escape(value: Any) -> Any:
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    counts_rows = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    table = frame.reset_index(drop=counts_rows, allow_duplicates=True)
    if isinstance(table.columns, pd.MultiIndex):
        table.columns = pd.Index([" ".join(map(str, levels)).strip() for levels in table.columns])
    return table


def _excel_value(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if pd.isna(value) is True:
        return None
    if isinstance(value, int | float) and abs(value) != np.inf:
        return value
    return _NOT_IN_XML.sub("\ufffd", str(value))


def _sheet_name(name: str, taken: list[str]) -> str:
    clean = re.sub(r"[\\/*?:\[\]]", "_", _NOT_IN_XML.sub("_", name)).strip("'") or "Sheet"
    candidate, number = clean[:_SHEET_NAME], 1
    while candidate.lower() in (other.lower() for other in taken):
        number += 1
        candidate = f"{clean[: _SHEET_NAME - len(str(number)) - 1]}~{number}"
    return candidate


def _nearest(folder: Path) -> Path:
    return next(parent for parent in (folder, *folder.parents) if parent.exists())


def _is_stream(path: Path) -> bool:
    """A device or a pipe is written in place: replacing it would destroy it."""
    return path.is_char_device() or path.is_fifo()


def _cannot_write(path: PathLike, error: OSError) -> InputError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"Cannot write {path}: {reason[:1].lower()}{reason[1:]}.")
