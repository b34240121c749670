from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.inference import thinning
from bayesmort.inference.comparison.scores import score, scored_and_thinned
from bayesmort.inference.diagnostics import diagnose
from bayesmort.inference.sampling import resume_or_sample

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")


@pytest.fixture(scope="module")
def fit(small_panel, seed):
    return bm.sample("common-age-effect", small_panel, seed=seed, progress=False)


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(thinning, "LARGE_BYTES", 0)


def test_a_large_fit_keeps_the_draws_that_its_ess_needs(fit, all_are_large, tmp_path):
    path, keep = tmp_path / "fit.nc", partial(scored_and_thinned, draws=2000)
    thin = resume_or_sample(path, fit.model, fit.data, keep, seed=fit.seed, progress=False)
    kept = thin.idata["posterior"].to_dataset()
    assert 250 <= kept.sizes["draw"] == thin.diagnostics.draws < fit.diagnostics.draws
    assert kept.equals(fit.idata["posterior"].to_dataset().sel(draw=kept["draw"]))
    own = diagnose(kept, thin.idata["sample_stats"].to_dataset())
    assert thin.diagnostics.min_ess_tail == own.min_ess_tail >= 400
    assert thin.diagnostics.max_rhat == fit.diagnostics.max_rhat
    assert f"{fit.diagnostics.draws} draws, thinned to {kept.sizes['draw']}" in repr(thin)

    again = resume_or_sample(path, fit.model, fit.data, seed=fit.seed, progress=False)
    assert again.seconds == thin.seconds and repr(again) == repr(thin)
    assert np.array_equal(bm.forecast(again, 3).rate, bm.forecast(thin, 3).rate)
    assert score(again).points.equals(score(fit, 2000).points)
    assert bm.compare([again, fit])["elpd_diff"].tolist() == [0, 0]


def test_a_small_fit_stays_whole(fit):
    assert thinning.thinned(fit) is fit


def test_so_does_one_with_a_problem_or_with_chosen_draws(fit, all_are_large):
    diverged = replace(fit, diagnostics=replace(fit.diagnostics, divergences=1))
    chosen = replace(fit, settings={**fit.settings, "in_rounds": False})
    assert thinning.thinned(diverged) is diverged and thinning.thinned(chosen) is chosen


def test_draws_that_would_be_too_alike_when_thinned_are_kept(fit, all_are_large):
    posterior = fit.idata["posterior"].to_dataset()
    slow = posterior["drift"].rolling(draw=40, min_periods=1).mean()
    tree = fit.idata.copy()
    tree["posterior"] = posterior.assign(drift=slow)
    sticky = replace(fit, idata=tree)
    assert thinning.thinned(sticky) is sticky
