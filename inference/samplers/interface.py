"""What every sampler offers, and what it is told."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayesmort.inference.samplers.unknowns import Unknowns

type Starts = Sequence[Mapping[str, Any]]
"""Rough values of free variables by name, near each place where the posterior may have a peak."""


class Unsuitable(Exception):
    """A sampler cannot take this graph. The text completes "The sampler cannot, since ..."."""


@dataclass(frozen=True)
class Run:
    """How to run the chains. ``advance`` is told of the draws that each has newly made."""

    chains: int
    cores: int
    seed: int
    tune: int
    target_accept: float
    advance: Callable[[float], None]


class Sampler(Protocol):
    """It is made from a PyMC model and its ``Starts``."""

    name: str
    unknowns: Unknowns

    def warm_up(self, run: Run) -> None:
        """Start the chains at the peak that has the most mass, and tune them."""

    def draw(self, count: int, kind: type) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """More draws on (chain, draw, unknown), and statistics on (chain, draw) by name."""
