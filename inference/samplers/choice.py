"""Which sampler takes a model, and why."""

from __future__ import annotations

import pymc as pm
from numba import NumbaError

from bayesmort.data.errors import InputError
from bayesmort.inference.samplers.interface import Sampler, Starts, Unsuitable
from bayesmort.inference.samplers.pymc import PyMCSampler

SAMPLERS = ("auto", "fast", "pymc")


def choose(
    wanted: str, graph: pm.Model, starts: Starts, is_plain: bool
) -> tuple[Sampler, list[str]]:
    """The sampler, and what a user should know of the choice.

    The fast one starts every chain at one peak. That is safe only for a model that has looked for
    its peaks, so ``"auto"`` gives a plain PyMC model to PyMC.
    """
    if wanted == "pymc" or (wanted == "auto" and is_plain):
        return PyMCSampler(graph, starts), []
    try:
        sampler = _fast(graph, starts)
    except Unsuitable as reason:
        note = f"The fast sampler cannot take this model, since {reason}."
        if wanted == "fast":
            raise InputError(f"{note} Use the sampler pymc.") from reason
        return PyMCSampler(graph, starts), [f"{note} PyMC sampled it, which takes longer."]
    if not is_plain:
        return sampler, []
    return sampler, [
        "The fast sampler starts every chain at one peak, so R-hat cannot show whether the "
        "posterior has others. The sampler pymc starts them apart."
    ]


def _fast(graph: pm.Model, starts: Starts) -> Sampler:
    """It alone uses private names of Numba and PyTensor, so it is imported only here."""
    try:
        from bayesmort.inference.samplers.fast.sampler import FastSampler

        return FastSampler(graph, starts)
    except (ImportError, AttributeError, TypeError, NumbaError) as error:
        detail = str(error).partition("\n")[0]
        raise Unsuitable(f"it does not work with the installed libraries ({detail})") from error
