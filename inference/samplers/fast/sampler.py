"""The fast sampler as a whole: check the graph, whiten its density, and run NUTS on that."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from bayesmort.inference.samplers.fast.agreement import require_agreement
from bayesmort.inference.samplers.fast.chains import Chains
from bayesmort.inference.samplers.fast.density import Density
from bayesmort.inference.samplers.fast.whitening import whiten
from bayesmort.inference.samplers.interface import Run
from bayesmort.inference.samplers.unknowns import Unknowns
from bayesmort.inference.tasks.turns import aside


class FastSampler:
    """Raises ``Unsuitable`` for a graph that it does not know exactly, or disagrees with."""

    name = "fast"

    def __init__(self, model: pm.Model, start: Mapping[str, Any]) -> None:
        self.density = Density(model)
        self.unknowns: Unknowns = self.density
        self.centre = self.density.flatten(start)
        require_agreement(self.density, self.centre)

    def warm_up(self, run: Run) -> None:
        self.chains = Chains(whiten(self.density, self.centre), run)
        with aside():
            self.chains.warm_up()

    def draw(self, count: int, kind: type) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        with aside():
            return self.chains.draw(count, kind)
