"""Our NUTS and nutpie's on the same whitened density, which both call without Python."""

import dataclasses
import time

import numba
import numpy as np
import nutpie
import pymc as pm

from bayesmort.inference.samplers.fast.chains import Chains
from bayesmort.inference.samplers.fast.density import Density
from bayesmort.inference.samplers.fast.pointers import floats, pointer
from bayesmort.inference.samplers.fast.program import Machine, evaluate
from bayesmort.inference.samplers.fast.whitening import whiten
from bayesmort.inference.samplers.interface import Run

DOUBLES = numba.types.CPointer(numba.float64)


def program_of(model, data):
    density = Density(model.build(data))
    return whiten(density, density.flatten(model.start(data)))


def ours(program, acceptance, tune, draws, chains):
    sampler = Chains(program, Run(chains, 1, 1, tune, acceptance, lambda _: None))
    started = time.process_time()
    sampler.warm_up()
    points, statistics = sampler.draw(draws, float)
    return {"all": points}, _cost(started, statistics)


def theirs(program, acceptance, tune, draws, chains):
    with pm.Model() as standard:
        pm.Normal("z", shape=program.size)
    compiled = nutpie.compile_pymc_model(standard)
    compiled = dataclasses.replace(compiled, compiled_logp_func=_callback(program.machine))
    options = {"cores": 1, "seed": 1, "progress_bar": False, "target_accept": acceptance}
    started = time.process_time()
    trace = nutpie.sample(compiled, tune=tune, draws=draws, chains=chains, **options)
    cost = _cost(started, trace.sample_stats)
    return {"all": np.apply_along_axis(program.parameters, 2, trace.posterior.z.values)}, cost


def _cost(started, statistics):
    return {
        "seconds": time.process_time() - started,
        "steps": float(statistics["n_steps"].mean()),
        "divergences": int(statistics["diverging"].sum()),
    }


def _callback(machine):
    """In nutpie's C form. Numba would copy the machine's arrays, so it is given their addresses."""
    rows, values, adjoints = (array.ctypes.data for array in machine[:3])
    shape, length, result = machine.rows.shape, len(machine.values), machine.result

    @numba.cfunc(numba.int64(numba.uint64, DOUBLES, DOUBLES, DOUBLES, numba.types.voidptr))
    def logp(size, point, gradient, out, _):
        table, slopes = numba.carray(pointer(rows), shape, np.int64), numba.carray(gradient, size)
        own = Machine(
            table, floats(values, 0, length), floats(adjoints, 0, length), result, table[0]
        )
        out[0] = evaluate(own, numba.carray(point, size), slopes)
        return 0 if np.isfinite(out[0] + slopes.sum()) else 4

    return logp
