"""Refusing an argument of the wrong kind, in words."""

import numbers
from types import UnionType
from typing import Any

from bayesmort.data.errors import InputError

A_FIT = "a fit, as sample and load give"


def require_kind(value: Any, kinds: type | UnionType, wanted: str) -> None:
    """`wanted` completes the message "Expected ..."."""
    if not isinstance(value, kinds):
        raise InputError(f"Expected {wanted}, and not a {type(value).__name__}.")


def is_number(value: Any) -> bool:
    """One number, which may be an array's only element. True and False are none."""
    is_scalar = isinstance(value, numbers.Real) or getattr(value, "ndim", None) == 0
    return is_scalar and not isinstance(value, bool)
