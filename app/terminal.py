"""Standard output has the result alone. Notes, progress and errors go to standard error."""

import contextlib
import io
import json
import logging
import math
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import bayesmort as bm

_said: set[str] = set()


def show(text: str) -> None:
    """Print the result."""
    try:
        sys.stdout.write(text if text.endswith("\n") else f"{text}\n")
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        silence_stdout()
        raise bm.InputError(f"Cannot write the result: {error.strerror}.") from error


def show_text(text: str) -> None:
    """Print a result that is for a person, in which a name must not command the terminal."""
    show("\n".join(map(_printable, text.split("\n"))))


def show_json(value: Any) -> None:
    """Print valid JSON, with null for a number that is not finite."""
    show(json.dumps(_plain(value), indent=2, ensure_ascii=False, allow_nan=False))


def say(text: str, prefix: str = "") -> None:
    """One line on standard error, unless it has been said."""
    if text not in _said:
        _said.add(text)
        with contextlib.suppress(OSError):
            print(prefix + _printable(text), file=sys.stderr, flush=True)


def silence_stdout() -> None:
    """After a closed pipe, keep Python from complaining again as it exits."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextlib.contextmanager
def plain_messages() -> Iterator[None]:
    """Within the block, warnings and progress are plain lines, and output is UTF-8."""
    _said.clear()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    log, handler = logging.getLogger("bayesmort"), _Lines()
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(str(message), "Warning: ")
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _printable(line: str) -> str:
    return "".join(c if c.isprintable() else " " for c in line)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
