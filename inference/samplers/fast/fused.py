"""The hook by which a distribution's log-density gives way to a faster, equal one."""

from __future__ import annotations

import functools
from typing import Any


@functools.singledispatch
def fused(op: Any, value: Any, *parameters: Any) -> Any:
    """The summed log-density of ``value`` as a call to a kernel, or None to keep PyMC's."""
    return None
