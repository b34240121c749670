"""Subclasses as users wrote them for release 0.1.0, with its hooks and import paths."""

import importlib
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayesmort as bm
from bayesmort.inference.estimators.result import Estimate, estimator
from bayesmort.inference.graphs import interpret
from bayesmort.models import fields
from bayesmort.models.base import Block, Model
from bayesmort.models.counts import BY_AGE, BY_YEAR, COUNT_PRIORS, SERIES, CountModel, column
from bayesmort.models.priors import POSITIVE
from bayesmort.models.rates import Factors
from bayesmort.models.walk import latent_walk, simulate_walk

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.SamplingWarning")


class PooledReversion(bm.MinimumReversion):
    name = "pooled-reversion"
    headline = ("drift", "ar", "typical", "variation", "reversion")

    def dynamics(self):
        typical = self.priors.create("reversion", name="typical")
        variation = pm.Gamma("variation", mu=0.4, sigma=0.2)
        own = variation * pm.Normal("offset", dims="population")
        reversion = pm.math.invlogit(pm.math.logit(typical) + own)
        return {
            "drift": self.priors.create("drift"),
            "ar": self.priors.create("ar"),
            "sigma": self.priors.create("sigma", dims="population"),
            "rho": self.priors.create("rho", dims="population"),
            "reversion": pm.Deterministic("reversion", reversion, dims="population"),
            "rank": self.rank,
        }


class OneDrift(bm.CommonAgeEffect):
    default_priors = bm.CommonAgeEffect.default_priors.extended(drift="Normal(-0.02, 0.02)")

    def create_kappa(self, first, years):
        moves = {name: self.priors.create(name) for name in ("drift", "sigma")}
        return latent_walk("kappa_later", first, years, dims=("population", "later_year"), **moves)


@dataclass(frozen=True, kw_only=True, repr=False)
class AgePeriod(CountModel):
    slope: int = fields.whole_number(1)

    name, title, headline = "age-period", "Age-period", ("drift", "sigma")
    default_priors = COUNT_PRIORS.extended(
        alpha="Normal(-4, 2)", drift="Normal(0, 0.05)", sigma=("HalfNormal(0.05)", POSITIVE)
    )

    def build(self, data):
        data = self.prepare(data)
        with pm.Model(coords=self.coords(data)) as model:
            alpha, weights = self.priors.create("alpha", dims=BY_AGE), self.year_weights(data)
            moves = {name: self.priors.create(name, dims="population") for name in self.headline}
            dims = "population", "later_year"
            walk = latent_walk("walk", 0 * weights[:, 0], weights[0], dims=dims, **moves)
            kappa = pm.Deterministic("kappa", walk, dims=BY_YEAR)
            self.observe(data, alpha, self.slope * pt.ones_like(alpha)[:, None], kappa[:, None])
        return model

    def factors(self, values, data):
        return Factors(values["alpha"], ((self.slope + 0 * values["alpha"], values["kappa"]),))

    def project(self, posterior, horizon, rng):
        moves = {name: column(posterior, name) for name in self.headline}
        return {"kappa": (SERIES, simulate_walk(rng, posterior.kappa.values, horizon, **moves))}

    def start(self, data):
        return {"alpha": np.log(data.deaths / data.exposure).isel(year=0).values}

    def blocks(self):
        return (*super().blocks(), Block(("walk",), split=1, scale="sigma", location="drift"))

    def weak_series(self, data):
        return {**super().weak_series(data), "walk": np.zeros(data.sizes["population"], bool)}


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
@pytest.mark.parametrize(
    "model",
    [PooledReversion(), PooledReversion(kappa="fitted"), OneDrift(), AgePeriod()],
    ids=repr,
)
def test_a_subclass_samples_saves_opens_and_forecasts(model, small_panel, sample_quietly, tmp_path):
    sample_quietly(model, small_panel, chains=1, tune=100, draws=50).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc", model=model)
    assert fit.diagnostics.divergences < 5
    assert "drift" in fit.summary().index[0]
    assert (fit.draws()["drift"].ndim == 1) == (not isinstance(model, AgePeriod))
    first = bm.forecast(fit, 3).rate.isel(year=0).median("sample")
    last = (small_panel.deaths / small_panel.exposure).isel(year=-1, drop=True)
    assert abs(np.log(first / last)).mean() < 0.12


@pytest.mark.parametrize("parent", [bm.CommonAgeEffect, bm.MinimumReversion])
def test_the_inherited_create_kappa_is_the_parents_own_walk(parent, small_panel):
    class Watched(parent):
        def create_kappa(self, first, years):
            return pm.Deterministic("seen", super().create_kappa(first, years), dims=BY_YEAR)

    own, hooked = (kind().build(small_panel) for kind in (parent, Watched))
    assert "seen" in hooked
    rng, shapes = np.random.default_rng(0), interpret([], [x.shape for x in own.free_RVs])()
    point = {x.name: rng.normal(0, 0.1, n) for x, n in zip(own.value_vars, shapes, strict=True)}
    ours, theirs = (
        interpret(m.value_vars, [m.logp()])(*(point[x.name] for x in m.value_vars))[0]
        for m in (own, hooked)
    )
    assert ours == pytest.approx(theirs, rel=1e-12)


def test_a_subclass_can_add_a_dimension(small_panel):
    class WithBlocs(bm.MinimumReversion):
        def coords(self, data):
            return super().coords(data) | {"bloc": ["east", "west"]}

    assert WithBlocs().build(small_panel).coords["bloc"] == ("east", "west")


def test_a_subclass_chooses_the_reference_age(small_panel):
    class AtFirstAge(bm.CommonAgeEffect):
        def reference(self, data):
            return 0

    own, usual = (bm.estimate(kind(), small_panel) for kind in (AtFirstAge, bm.CommonAgeEffect))
    assert [own.parameters.alpha[0], own.parameters.beta[0]] == pytest.approx([0, 1])
    assert own.loglik == pytest.approx(usual.loglik)
    assert AtFirstAge().build(small_panel).coords["free_age"] == tuple(small_panel.age[1:].values)


def test_the_releases_hints_can_still_be_extended(small_panel):
    assert [block.names for block in AgePeriod().blocks()] == [("walk",)]
    assert list(AgePeriod().weak_series(small_panel)) == ["walk"]


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("models.stable", "log_density"),
        ("models.record", "RecordModel"),
        ("reports.paper_charts", "correlogram"),
        ("reports.reversion_charts", "leaders"),
        ("inference.methods.ar_arch", "__all__"),
    ],
)
def test_the_releases_import_paths_hold(path, name):
    assert hasattr(importlib.import_module(f"bayesmort.{path}"), name)


class SharedDispersion(bm.LeeCarter):
    def create_dispersion(self, data):
        return self.priors.create("dispersion")


class OwnProcess(bm.MinimumReversion):
    def process(self):
        return bm.terms.RandomWalk("kappa")


@pytest.mark.parametrize(
    ("model", "hook"),
    [
        (PooledReversion(), "dynamics"),
        (OneDrift(), "create_kappa"),
        (OwnProcess(), "process"),
        (SharedDispersion(deaths="negative-binomial"), "create_dispersion"),
    ],
    ids=repr,
)
def test_a_changed_likelihood_does_not_inherit_the_bic(model, hook, small_panel):
    with pytest.warns(bm.DataWarning, match=f"overrides {hook}.*no BIC"):
        point = bm.estimate(model, small_panel)
    assert np.isnan(point.bic) and point.to_dict()["bic"] is None


def test_changed_terms_or_priors_keep_a_bic_of_their_own(small_panel):
    class Renamed(bm.LeeCarter):
        name, default_priors = "renamed", bm.LeeCarter.default_priors.updated({})

    class WithoutCohorts(bm.M6):
        def terms(self):
            return super().terms()[:2]

    for own, like in (Renamed(), "lee-carter"), (WithoutCohorts(), "cbd"):
        assert bm.estimate(own, small_panel).bic == bm.estimate(like, small_panel).bic


def test_a_subclass_registers_an_estimator_of_its_own(small_panel):
    class Estimated(AgePeriod):
        pass

    with pytest.raises(bm.UnsupportedDataError, match="no point estimator"):
        bm.estimate(Estimated(), small_panel)

    @estimator.register
    def _(model: Estimated, data):
        return Estimate(model, data, "guess", "death counts", data, data, -1.0, 1, 1)

    assert isinstance(Estimated(), Model) and bm.estimate(Estimated(), small_panel).bic == 2
