"""Which sampler takes a model, and what happens when a library or its cache fails."""

import runpy
import sys

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayesmort as bm
from bayesmort.inference.convergence import convergence
from bayesmort.inference.samplers.choice import choose
from bayesmort.inference.samplers.fast import agreement
from bayesmort.models.distributions import deaths
from bayesmort.models.distributions.compiled import c_function, jit

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")


@pytest.fixture(scope="module")
def tiny(small_panel):
    return bm.LeeCarter().prepare(small_panel.isel(population=[0], age=slice(4), year=slice(8)))


def chosen(model, data, wanted="auto"):
    sampler, notes = choose(wanted, model.build(data), [model.start(data)], is_plain=False)
    return sampler.name, " ".join(notes)


def test_the_two_samplers_agree(tiny, sample_quietly):
    fits = [sample_quietly("cbd", tiny, sampler=x, draws=300, cores=1) for x in ("auto", "pymc")]
    assert [fit.settings["sampler"] for fit in fits] == ["fast", "pymc"]
    for name in ("kappa1", "kappa2", "drift1", "sigma1", "rho"):
        ours, theirs = (fit.idata.posterior[name].values.reshape(2, 300, -1) for fit in fits)
        error = np.sqrt(sum(x.var((0, 1)) / convergence(x)[:, 1] for x in (ours, theirs)))
        assert (abs(ours.mean((0, 1)) - theirs.mean((0, 1))) < 4.5 * error).all()
        np.testing.assert_allclose(ours.std((0, 1)), theirs.std((0, 1)), rtol=0.35)


class Tempered(deaths.PoissonDeaths):
    @staticmethod
    def logp(*arguments):
        return 0.01 * deaths.PoissonDeaths.logp(*arguments)


class TemperedLeeCarter(bm.LeeCarter):
    def observe(self, data, *factors):
        observed, exposure = self.counts(data)
        Tempered.create("deaths", exposure, *factors, *deaths.NO_COHORT, observed=observed)


def test_a_subclass_of_a_law_is_sampled_and_scored_by_its_own_density(tiny, sample_quietly):
    fit = sample_quietly(TemperedLeeCarter(), tiny, draws=400)
    # Each alpha is about the log of its age's deaths, of which a hundredth count.
    exact = (0.01 * tiny.deaths.sum("year")) ** -0.5
    np.testing.assert_allclose(fit.draws().alpha.std("sample"), exact, rtol=0.2)
    assert abs(bm.log_likelihood(fit, 20)).mean() < 1


def test_a_kernel_that_is_not_the_laws_density_steps_aside(tiny, monkeypatch):
    assert chosen(bm.LeeCarter(), tiny) == ("fast", "")
    logp = deaths.PoissonDeaths.logp
    monkeypatch.setattr(deaths.PoissonDeaths, "logp", staticmethod(lambda *x: 0.5 * logp(*x)))
    name, note = chosen(bm.LeeCarter(), tiny)
    assert name == "pymc" and "where PyMC's is" in note


def test_agreement_is_remembered_for_a_kind_of_graph_and_of_code(tiny, monkeypatch):
    assert chosen(bm.LeeCarter(), tiny) == ("fast", "")
    monkeypatch.setattr(agreement, "compare", lambda *_: 1 / 0)
    assert chosen(bm.LeeCarter(), tiny.isel(year=slice(6))) == ("fast", "")
    monkeypatch.setattr(agreement, "_CODE", "another release")
    with pytest.raises(ZeroDivisionError):
        chosen(bm.LeeCarter(), tiny)


def test_an_unknown_operation_goes_to_pymc_or_is_named(tiny):
    class Tilted(bm.LeeCarter):
        def derive(self, graph):
            pm.Potential("tilt", pt.sin(pm.modelcontext(None)["drift"]).sum())

    name, note = chosen(Tilted(), tiny)
    assert name == "pymc" and "no instruction for sin" in note
    with pytest.raises(bm.InputError, match=r"no instruction for sin.*pymc"):
        chosen(Tilted(), tiny, "fast")


def test_pymc_takes_over_if_a_private_name_has_gone(tiny, monkeypatch):
    for name in [name for name in sys.modules if ".samplers.fast." in name]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.delattr("pytensor.link.numba.cache.compile_numba_function_src")
    name, note = chosen(bm.LeeCarter(), tiny)
    assert name == "pymc" and "compile_numba_function_src" in note


@pytest.mark.parametrize(("pattern", "share"), [("*.nbi", 0), ("*.nbc", 0.5)])
@pytest.mark.parametrize("compile_", [jit, lambda f: c_function(f, "int64(int64)").ctypes])
def test_a_damaged_cache_is_rebuilt(compile_, pattern, share, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "own.py").write_text("def double(x):\n    return 2 * x\n")

    def run():
        assert compile_(runpy.run_path(str(tmp_path / "own.py"))["double"])(21) == 42

    run()
    (path,) = tmp_path.rglob(pattern)
    cut = int(share * path.stat().st_size)
    path.write_bytes(path.read_bytes()[:cut])
    run()
    run()
    assert path.stat().st_size > 1.5 * cut


def test_an_overflow_far_from_the_start_is_no_disagreement(hmd):
    model = bm.M7(deaths="negative-binomial")
    data = bm.read(hmd, sex="male", populations=["GBRTENW"], ages=(55, 89), years=(1961, 2019))
    data = model.prepare(data)
    sampler, _ = choose("fast", model.build(data), [model.start(data)], is_plain=False)
    agreement.compare(sampler.density, sampler.starts[0])  # whatever was remembered
    assert sampler.name == "fast"
