"""A PyMC model's log-density as a program, so that no model, prior or panel is compiled."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

from pytensor.tensor import TensorVariable

from bayesmort.inference.graphs import plain_logp
from bayesmort.inference.samplers.fast.count_kernels import fuse_negative_binomial, fuse_poisson
from bayesmort.inference.samplers.fast.damped_kernel import fuse_damped
from bayesmort.inference.samplers.fast.field_kernel import fuse_field
from bayesmort.inference.samplers.fast.program import Program
from bayesmort.inference.samplers.fast.tape import Operand, Tape, Traced
from bayesmort.inference.samplers.fast.translation import Translator
from bayesmort.inference.samplers.fast.walk_kernel import fuse_walk
from bayesmort.inference.samplers.unknowns import Unknowns
from bayesmort.models.distributions.damped import Damped
from bayesmort.models.distributions.deaths import NegativeBinomialDeaths, PoissonDeaths
from bayesmort.models.distributions.random_field import RandomField
from bayesmort.models.distributions.walk import Walk

_FUSED: dict[type, Callable[..., TensorVariable]] = {
    PoissonDeaths: fuse_poisson,
    NegativeBinomialDeaths: fuse_negative_binomial,
    Damped: fuse_damped,
    Walk: fuse_walk,
    RandomField: fuse_field,
}
"""A law's summed log-density as a call to a kernel. By exact type, since a subclass may differ."""


class Density(Unknowns):
    """The log posterior of one model and its data, on PyMC's unconstrained scale."""

    @functools.cached_property
    def terms(self) -> list[TensorVariable]:
        """Of ``model.logp()``, with a kernel in place of each term that has one."""
        model = self.model
        terms = [potential.sum() for potential in model.potentials]
        for rv in model.basic_RVs:
            op, transform = rv.owner.op, model.rvs_to_transforms.get(rv)
            if type(op) in _FUSED:
                terms.append(_FUSED[type(op)](rv, *op.dist_params(rv.owner)))
            else:
                terms.append(plain_logp(rv, rv).sum())
            if transform:
                terms.append(transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs).sum())
        return terms

    @functools.cached_property
    def _aliases(self) -> dict[TensorVariable, TensorVariable]:
        values = self.model.rvs_to_values
        return {rv: self.constrained(rv, values[rv]) for rv in self.model.basic_RVs}

    def translator(self, tape: Tape, values: Mapping[str, Operand]) -> Translator:
        """One that knows the observations, and these unconstrained values."""
        translator = Translator(tape, aliases=self._aliases)
        for name, value in values.items():
            self.bind(translator, name, value)
        return translator

    def bind(self, translator: Translator, name: str, value: Operand) -> None:
        translator.known[self.model.rvs_to_values[self.model[name]]] = value

    def record(self, translator: Translator) -> Traced:
        """The log-density."""
        parts = [translator(term) for term in self.terms]
        return sum(parts, translator.tape.store(0.0))

    def as_written(self) -> Program:
        """The program of the model's own variables, with no change of them."""
        tape = Tape()
        inputs = tape.reserve(self.size)
        values = {name: inputs[places] for name, places in self.places.items()}
        return Program.of(tape, self.size, self.record(self.translator(tape, values)), inputs)
