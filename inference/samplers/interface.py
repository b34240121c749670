"""What every sampler offers, and what it is told."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesmort.inference.samplers.unknowns import Unknowns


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
    """It is made from a PyMC model and rough values of its free variables, by name."""

    name: str
    unknowns: Unknowns

    def warm_up(self, run: Run) -> None:
        """Start the chains, and tune them."""

    def draw(self, count: int, kind: type) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """More draws on (chain, draw, unknown), and statistics on (chain, draw) by name."""
