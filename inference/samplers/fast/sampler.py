"""The fast sampler as a whole: check the graph, whiten its density, and run NUTS on that."""

from __future__ import annotations

import numpy as np
import pymc as pm

from bayesmort.inference.samplers.fast.agreement import require_agreement
from bayesmort.inference.samplers.fast.chains import Chains
from bayesmort.inference.samplers.fast.density import Density
from bayesmort.inference.samplers.fast.program import Program
from bayesmort.inference.samplers.fast.whitening import whiten
from bayesmort.inference.samplers.interface import Run, Starts
from bayesmort.inference.samplers.unknowns import Unknowns
from bayesmort.inference.tasks.turns import side_by_side


class FastSampler:
    """Raises ``Unsuitable`` for a graph that it does not know exactly, or disagrees with."""

    name = "fast"

    def __init__(self, model: pm.Model, starts: Starts) -> None:
        self.density = Density(model)
        self.unknowns: Unknowns = self.density
        self.starts = [self.density.flatten(start) for start in starts]
        require_agreement(self.density, self.starts[0])

    def warm_up(self, run: Run) -> None:
        program = whiten(self.density, self.starts[0])
        for start in self.starts[1:]:
            program = max(program, whiten(self.density, start), key=Program.log_mass)
        self.chains = Chains(program, run)
        with side_by_side():
            self.chains.warm_up()

    def draw(self, count: int, kind: type) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        with side_by_side():
            return self.chains.draw(count, kind)
