"""A model's own density as a NumPy function, for estimators that cannot wait for a compiler."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pytensor
from pytensor.compile.mode import Mode


def interpreted(inputs: Sequence[Any], outputs: Any) -> Callable[..., Any]:
    """A function that evaluates a graph node by node. It is ready at once, but slower."""
    return pytensor.function(inputs, outputs, mode=Mode("py", None), on_unused_input="ignore")
