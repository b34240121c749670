"""Finding the files behind a path: a file, a folder in any nesting, a zip or a gzipped file."""

import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath, PurePosixPath

from bayesmort.data import limits
from bayesmort.data.errors import InputError

_DEEPEST_ZIP = 3
ZIP_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)


@dataclass(frozen=True)
class File:
    """A file on disk or in a zip. `named` if the user gave it by name rather than by its folder."""

    path: PurePath
    name: str  # as shown in messages
    named: bool
    size: int  # 0 if it is not known
    fetch: Callable[[int], bytes]

    def head(self, n_bytes: int) -> bytes:
        return self.fetch(n_bytes)

    def content(self) -> bytes:
        limits.check_size(self.size, self.name)
        content = self.fetch(-1 if self.size else limits.MAX_FILE_BYTES + 1)
        limits.check_size(len(content), self.name)
        return content


def find_files(source: str | os.PathLike[str]) -> list[File]:
    """Every file under `source`, in order of name, less hidden ones."""
    path = Path(source).expanduser()
    if not str(source) or not os.path.exists(path):
        raise InputError(f"{source} does not exist: no such file or folder.")
    if not path.is_dir():
        return list(_unpacked(_on_disk(path, path.name, named=True), [0]))
    files: list[File] = []
    for found in _walk(path):
        name = found.relative_to(path).as_posix()
        files += _unpacked(_on_disk(found, name, named=False), [0])
        _check_count(len(files), str(path))
    if not files:
        raise InputError(f"The folder {path} is empty.")
    return files


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.")

    seen = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        seen.add(os.path.realpath(parent))
        folders[:] = sorted(
            name
            for name in folders
            if not _hidden(name) and os.path.realpath(Path(parent, name)) not in seen
        )
        for path in (Path(parent, name) for name in sorted(names) if not _hidden(name)):
            if path.is_file() or not path.exists():  # a broken link is reported, a pipe is not read
                yield path


def _hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name in ("__MACOSX", "__pycache__", "Thumbs.db")


def _on_disk(path: Path, name: str, named: bool) -> File:
    def fetch(n_bytes: int) -> bytes:
        try:
            with path.open("rb") as stream:
                return stream.read(n_bytes)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error

    if path.is_file():
        return File(path.absolute(), name, named, path.stat().st_size, fetch)
    content = fetch(limits.MAX_FILE_BYTES + 1)  # a pipe can be read only once
    return File(path, name, named, len(content), lambda n: content if n < 0 else content[:n])


def _unpacked(file: File, total: list[int], depth: int = 0) -> Iterator[File]:
    """The file itself, or its members. `total` counts bytes across zips within zips."""
    if file.path.suffix.lower() != ".zip" or file.head(2) != b"PK":
        yield _without_gzip(file)
        return
    if depth == _DEEPEST_ZIP:
        raise InputError(f"{file.name} lies inside {depth} other zips. Unpack it first.")
    content = file.content()
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except ZIP_ERRORS as error:
        raise _damaged(file.name, error) from error
    members = sorted(archive.infolist(), key=lambda member: member.filename)
    _check_count(len(members), file.name)
    total[0] += sum(member.file_size for member in members)
    limits.check_size(total[0], file.name, unpacked=True)
    for member in members:
        inner = PurePosixPath(member.filename.replace("\\", "/").lstrip("/"))
        if inner.name and not member.is_dir() and not any(map(_hidden, inner.parts)):
            name = f"{file.name}/{inner}"
            fetch = partial(_member, archive, member, name)
            found = File(file.path / inner, name, False, member.file_size, fetch)
            yield from _unpacked(found, total, depth + 1)


def _without_gzip(file: File) -> File:
    """A gzipped table as the table. Browsers unpack some and keep the name, and do the reverse."""
    suffix = file.path.suffix.lower()
    if suffix == ".gz":
        file = replace(file, path=file.path.with_suffix(""))
    if (
        suffix not in (".gz", ".csv", ".tsv", ".txt", ".px", ".json", "")
        or file.head(2) != b"\x1f\x8b"
    ):
        return file

    def fetch(n_bytes: int) -> bytes:
        try:
            with gzip.open(io.BytesIO(file.content())) as stream:
                return stream.read(n_bytes)
        except InputError:
            raise
        except ZIP_ERRORS as error:
            raise _damaged(file.name, error) from error

    return replace(file, size=0, fetch=fetch)


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str, n_bytes: int) -> bytes:
    try:
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1 if n_bytes < 0 else n_bytes)
    except ZIP_ERRORS as error:
        raise _damaged(name, error) from error


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name} cannot be unpacked ({error}). Download it again.")


def _check_count(n_files: int, what: str) -> None:
    if n_files > limits.MAX_FILES:
        raise InputError(f"{what} has {n_files:,} files; the limit is {limits.MAX_FILES:,}.")
