"""Limits on what is read and allocated. Each is far above the whole Human Mortality Database."""

import os
from pathlib import Path

from bayesmort.data.errors import InputError

MAX_FILE_BYTES = 1 << 30
MAX_UNPACKED_BYTES = 4 << 30
MAX_FILES = 100_000
MAX_CELLS = 50_000_000
MAX_YEAR_SPAN = 1_000
MAX_AGE = 150
CALENDAR_YEARS = (1500, 2300)

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_MEMORY = 16 << 30


def format_bytes(n_bytes: float) -> str:
    """A size in binary units, such as '1.5 GiB'."""
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if n_bytes < 1024:
            return f"{n_bytes:.4g} {unit}"
        n_bytes /= 1024
    return f"{n_bytes:,.1f} TiB"


def memory_limit() -> int:
    """The machine's memory in bytes, or the container's where that is less."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits = [_ASSUMED_MEMORY]
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def check_memory(n_bytes: float, what: str) -> None:
    """Refuse a request that cannot fit in memory. `what` is the subject of the sentence."""
    limit = memory_limit()
    if n_bytes > limit:
        raise InputError(
            f"{what} would need {format_bytes(n_bytes)} of memory, and the limit on this machine "
            f"is {format_bytes(limit)}. Ask for less."
        )


def check_size(n_bytes: int, what: str, *, unpacked: bool = False) -> None:
    """Refuse a file, or the contents of an archive, above the limit."""
    limit = MAX_UNPACKED_BYTES if unpacked else MAX_FILE_BYTES
    if n_bytes > limit:
        raise InputError(
            f"{what} {'unpacks to' if unpacked else 'holds'} {format_bytes(n_bytes)}, and the "
            f"limit is {format_bytes(limit)}. Give only the part that you need."
        )


def check_cells(n_cells: int, what: str) -> None:
    """Refuse a table or a grid above the limit, before it is allocated."""
    if n_cells > MAX_CELLS:
        raise InputError(
            f"{what} has {n_cells:,} cells, and the limit is {MAX_CELLS:,}. "
            "Give only the part that you need."
        )
