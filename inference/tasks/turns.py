"""Tasks on threads of one process, which take turns in Python and run compiled code side by side.

Processes would each import and compile the same things again. But neither PyTensor's graphs nor
Python's warning filters are safe in threads, so only the thread whose turn it is runs such code.
It gives the turn up, with ``side_by_side``, for as long as it samples or works through arrays.
"""

from __future__ import annotations

import contextlib
import math
import os
import queue
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from threadpoolctl import threadpool_limits

_USUAL_CHAINS = 4
_local = threading.local()


@dataclass
class _Run:
    turn: threading.Lock = field(default_factory=threading.Lock)
    is_over: bool = False


def available_cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tasks_at_once() -> int:
    """Enough for their chains to fill the cores, and one more to run Python meanwhile."""
    cores = available_cores()
    return 1 if cores == 1 else math.ceil(cores / _USUAL_CHAINS) + 1


@contextlib.contextmanager
def side_by_side() -> Iterator[None]:
    """Let other tasks run during a block that builds no graph, compiles nothing and never warns."""
    if (run := getattr(_local, "run", None)) is None:
        yield
        return
    with _without_turn(run):
        yield
    stop_if_interrupted()


def stop_if_interrupted() -> None:
    """Only the main thread gets Ctrl-C. A task that is long out of turn asks here now and then."""
    if (run := getattr(_local, "run", None)) and run.is_over:
        raise KeyboardInterrupt


def in_turns[Key](calls: Mapping[Key, Callable[[], Any]]) -> Generator[tuple[Key, Any]]:
    """Each call's result as it ends. They start in order."""
    if (width := min(tasks_at_once(), len(calls))) <= 1 or hasattr(_local, "run"):
        yield from ((key, call()) for key, call in calls.items())
        return
    run, ended = _Run(), queue.SimpleQueue[tuple[Key, Any, BaseException | None]]()
    waiting, threads = list(calls)[::-1], dict[Key, threading.Thread]()

    def work(key: Key, callers_filters: contextlib.ExitStack) -> None:
        _local.run = run
        with run.turn:
            callers_filters.close()
            try:
                stop_if_interrupted()
                ended.put((key, calls[key](), None))
            except BaseException as error:
                ended.put((key, None, error))

    # Each task lifts its own limit as it ends, which must not free the threads of the others.
    with threadpool_limits(1), warnings.catch_warnings(), run.turn:
        try:
            while waiting or threads:
                while waiting and len(threads) < width:
                    key, filters = waiting.pop(), contextlib.ExitStack()
                    filters.enter_context(warnings.catch_warnings())
                    threads[key] = threading.Thread(target=work, args=(key, filters), daemon=True)
                    threads[key].start()
                with _without_turn(run):
                    try:
                        key, result, error = ended.get()
                    except KeyboardInterrupt:
                        run.is_over = True  # before this thread waits for its turn
                        raise
                del threads[key]
                if error:
                    raise error
                yield key, result
        finally:
            run.is_over = True
            with _without_turn(run):
                for thread in threads.values():
                    thread.join()


@contextlib.contextmanager
def _without_turn(run: _Run) -> Iterator[None]:
    with warnings.catch_warnings():  # which gives this thread its own filters back
        run.turn.release()
        try:
            yield
        finally:
            _take_back(run)


def _take_back(run: _Run) -> None:
    try:
        run.turn.acquire()
    except KeyboardInterrupt:
        run.is_over = True
        run.turn.acquire()
        raise
