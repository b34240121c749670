"""PyTensor will not start unless it can write its cache, so find it a folder that it can.

Its settings are fixed as it loads. They are therefore read here, without it.
"""

import atexit
import configparser
import contextlib
import glob
import logging
import os
import re
import shutil
import struct
import sys
import tempfile
from pathlib import Path

_FLAG = re.compile(r"""(?:^|,)\s*((?:base_)?compiledir)=("[^"]*"|'[^']*'|[^,]*)""")


def ensure_writable() -> None:
    """Point PyTensor at a temporary folder, for this run, if its own cannot be written."""
    if "pytensor" in sys.modules:
        return
    if all(map(_is_writable, folders := _folders())):
        for folder in folders:
            _remove_cut_libraries(folder)
        return
    spare = Path(tempfile.mkdtemp(prefix="bayesmort-")).as_posix()
    atexit.register(shutil.rmtree, spare, ignore_errors=True)
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    os.environ["PYTENSOR_FLAGS"] = f'{flags},base_compiledir="{spare}",compiledir="{spare}/c"'
    logging.getLogger("bayesmort").info(
        "PyTensor's cache cannot be written, so each run compiles afresh. To keep it elsewhere, "
        "set PYTENSOR_FLAGS=base_compiledir=FOLDER."
    )


def _folders() -> list[Path]:
    """Those that PyTensor will write in: by its flags, or else its files, or else by default."""
    chosen = _from_files()
    for name, value in _FLAG.findall(os.environ.get("PYTENSOR_FLAGS", "")):
        chosen[name] = value.strip().strip("\"'")
    local = os.environ.get("LOCALAPPDATA") if os.name == "nt" else None
    usual = f"{local}/PyTensor" if local else "~/.pytensor"
    base = Path(os.path.expanduser(chosen.get("base_compiledir", usual)))
    folders = [base, base / "numba"]
    if "compiledir" in chosen:
        return [*folders, Path(os.path.expanduser(chosen["compiledir"]))]
    # A run under sudo may have left one of these to root.
    return [*folders, *map(Path, glob.glob(f"{glob.escape(str(base))}/compiledir_*/"))]


def _from_files() -> dict[str, str]:
    files = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    names = ("USER", "LSCRATCH", "TMPDIR", "TEMP", "TMP")
    parser = configparser.ConfigParser(
        {name: os.environ.get(name, "") for name in names} | {"PID": str(os.getpid())}
    )
    try:
        parser.read(map(os.path.expanduser, files))
        keys = ("base_compiledir", "compiledir")
        return {key: parser["global"][key] for key in keys if parser.has_option("global", key)}
    except (configparser.Error, UnicodeError):  # PyTensor will say what is wrong
        return {}


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _remove_cut_libraries(folder: Path) -> None:
    """Loading one kills Python with SIGBUS, whereas PyTensor builds a missing one again."""
    for library in [*folder.glob("*_ext/*.so"), *folder.glob("tmp*/*.so")]:
        with contextlib.suppress(OSError), library.open("rb") as file:
            header = file.read(64).ljust(64, b"\xff")
            start, size, count = struct.unpack("<40xQ10xHH2x", header)  # of the table that ends it
            is_elf = header.startswith((b"\x7fELF\x02\x01", b"\xff"))  # or is empty
            if is_elf and file.seek(0, 2) < start + size * count:
                shutil.rmtree(library.parent)
