import json

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.backtesting import backtests, measures

QUICK = {"draws": 100, "tune": 150, "chains": 2, "paths": 200, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.data.errors.SamplingWarning")


@pytest.fixture(scope="module")
def data():
    return bm.example().sel(
        population=["Sim-A", "Sim-B"], age=slice(80, 85), year=slice(1990, None)
    )


@pytest.fixture(scope="module")
def record():
    return xr.Dataset({"e0": bm.life_expectancy(bm.example())})


@pytest.fixture(scope="module")
def result(data):
    models = {"LC": "lee-carter", "field": bm.ARArch(), "line": bm.GaussianAR(age=80)}
    return bm.backtest(models, data, [2009, 2014], 10, **QUICK)


def test_rates_and_the_record_stand_in_their_own_tables(result, data):
    summary = result.summary()
    assert summary["table"].to_dict() == dict.fromkeys(["LC", "field", "stacked"], "rates") | {
        "line": "record at 80"
    }
    assert summary["cells"].tolist() == [2 * 6 * 15] * 3 + [15]
    assert len(result.diagnostics) == 2 * (1 + 2 + 1)
    assert result.settings["horizons"] == [10, 5]

    cell = data.sel(population="Sim-B", year=2012, age=83)
    seen = result.scores.observed.sel(origin=2009, horizon=3, population="Sim-B", age=83)
    assert seen == pytest.approx(np.log((cell.deaths + 0.5) / cell.exposure))
    best = bm.life_expectancy(data).max("population").sel(year=slice(2010, None))
    assert result.tables["record at 80"].scores.observed[0].values == pytest.approx(best.values)
    # The data come from a model much like these, whose yearly changes are a few percent.
    assert (summary.loc[["LC", "field"], "rmse"] < 0.1).all()
    assert (summary["coverage_90"] > 0.7).all()


def test_life_expectancy_and_the_annuity_are_scored_beside_the_rates(result, tmp_path):
    assert not result.measures  # its ages start at 80
    data = bm.example().sel(
        population=["Sim-A", "Sim-B"], age=slice(55, 89), year=slice(1990, None)
    )
    data.exposure.loc["Sim-B", 2012, 70:85] = np.nan
    models = ["lee-carter", bm.ARArch(shared_noise=True)]
    with pytest.warns(bm.DataWarning, match="Masked"):
        found, again = (bm.backtest(models, data, 2009, 6, folder=tmp_path, **QUICK) for _ in "12")
    assert found.to_dict() == again.to_dict()
    assert list(found.tables) == ["rates"] and found.summary().index.is_unique
    assert list(found.to_dict()["measures"]) == ["life expectancy at 65", "annuity at 65"]
    assert "The annuity at 65, 11 cells" in repr(found)

    seen = data.sel(population=["Sim-A"], year=[2013])
    seen = xr.Dataset(
        {"rate": (seen.deaths / seen.exposure).expand_dims("sample")}, attrs=seen.attrs
    )
    truths = bm.life_expectancy(seen, 65), bm.annuity(seen, 65, 0.03, kind="period")
    for own, truth in zip(found.measures.values(), truths, strict=True):
        observed = own.scores.observed.sel(origin=2009, population="Sim-A", horizon=4)
        assert observed == pytest.approx(truth.item(), abs=0.01)
        assert own.weights.equals(found.weights)
        summary = own.summary()
        assert summary.index.equals(found.summary().index)
        assert (summary["rmse"] < 0.5).all() and (summary["coverage_95"] > 0.7).all()


def test_a_few_paths_that_explode_do_not_decide_the_scores_of_life_expectancy():
    future = bm.example().sel(population=["Sim-A"], age=slice(55, 89), year=[2019])
    rate = (future.deaths / future.exposure).expand_dims(sample=400).copy()
    rate[:4] = 1e-12
    paths, rng = xr.Dataset({"rate": rate}, attrs=future.attrs), np.random.default_rng(0)
    scores = measures.beside(xr.Dataset({"crps": ("cell", [0.0])}), paths, future, rng)
    own = measures.each(scores)["life expectancy at 65"]
    assert own["forecast"].item() == pytest.approx(own["observed"].item(), abs=0.05)
    assert own["crps"].item() < 0.1


def test_summaries_are_averages_of_the_cells(result):
    crps = result.scores.crps
    for by, others in (("age", ["population", "horizon"]), ("horizon", ["population", "age"])):
        expected = crps.mean(others).mean("origin").to_series()
        assert result.summary(by).crps[expected.index].values == pytest.approx(expected.values)
    assert result.pit().sum(axis=1).values == pytest.approx(1)
    written = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    overall = crps.sel(model="LC").mean(["population", "horizon", "age"]).mean()
    assert written["summary"][0]["crps"] == pytest.approx(overall)
    assert "simulated" in repr(result)


def test_data_after_an_origin_change_nothing_in_its_forecast(result, data):
    changed = data.assign(deaths=data.deaths * xr.where(data.year > 2014, 2, 1))
    # Other names, another order and fewer origins change nothing either.
    models = {"b": bm.GaussianAR(age=80), "a": "ar-arch", "LC": "lee-carter"}
    other = bm.backtest(models, changed, [2014], 10, **QUICK)
    for table, ours, theirs in [
        ("rates", "LC", "LC"),
        ("rates", "field", "a"),
        ("record at 80", "line", "b"),
    ]:
        before = result.tables[table].scores.sel(model=ours, origin=2014, horizon=slice(5))
        after = other.tables[table].scores.sel(model=theirs, origin=2014)
        for name in ("forecast", "width_50", "width_95"):
            np.testing.assert_array_equal(before[name], after[name])
        assert after.crps.mean() > 3 * before.crps.mean()


def test_a_failed_fit_is_reported_and_its_cells_leave_every_model(data):
    late = data.assign(deaths=data.deaths.where((data.population == "Sim-A") | (data.year > 2007)))
    with pytest.warns(bm.DataWarning) as caught:
        found = bm.backtest(["lee-carter", "ar-arch", "gaussian-ar"], late, 2009, 4, **QUICK)
    assert found.failures[["model", "part"]].values.tolist() == [
        ["gaussian-ar", ""],
        ["ar-arch", "Sim-B"],
    ]
    assert found.scores.population.values.tolist() == ["Sim-A"]
    said = " ".join(str(warning.message) for warning in caught)
    assert "ar-arch failed at 2009 (Sim-B)" in said
    assert "24 of 48 cells" in said


def test_bad_sampling_is_warned_of_also_when_resumed(record, tmp_path, monkeypatch):
    def run(data=record, **changes):
        with pytest.warns(bm.SamplingWarning, match="independent ones"):
            return bm.backtest("gaussian-ar", data, 2009, 5, folder=tmp_path, **QUICK | changes)

    def counting(*args, **kwargs):
        fits.append(1)
        return bm.sample(*args, **kwargs)

    fits = []
    monkeypatch.setattr(backtests, "sample", counting)
    assert run().to_dict() == run().to_dict()
    assert len(fits) == 1
    run(seed=2), run(record + 0.01)
    assert len(fits) == 3


def test_the_stacked_forecast_takes_whole_paths_in_proportion(result, data):
    one = bm.forecast(bm.estimate("lee-carter", data), 3, paths=400)
    paths = {"LC": one, "field": one.assign(rate=one.rate * 2)}
    table = result.tables["rates"]._tables["rates"]
    weights = table.weights.copy()
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(table.__dict__, "weights", weights * 0 + [0.25, 0.75])
        stack = result.stack(paths, seed=1)
        with pytest.raises(bm.InputError, match="needs paths of field"):
            result.stack({"LC": one})
        with pytest.raises(bm.InputError, match="differ in population"):
            result.stack(paths | {"LC": one.isel(population=[0])})
    assert (stack.source_model == "LC").sum() == 100
    for name, own in paths.items():
        taken = stack.rate.values[stack.source_model == name]
        assert len(
            {path.tobytes() for path in taken} & {p.tobytes() for p in own.rate.values}
        ) == len(taken)
    assert bm.life_expectancy(stack).sizes["sample"] == 400


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"origins": [2019]}, "origin 2019 needs years"),
        ({"origins": [2000, 2000]}, "twice"),
        ({"origins": "2000"}, "origins must be years"),
        ({"origins": [1991]}, "Every fit failed.*at least 5 years"),
        ({"horizon": [5, 5]}, "one for each"),
        ({"horizon": 0}, "horizon must be"),
        ({"models": []}, "empty"),
        ({"models": ["lee-carter", bm.LeeCarter()]}, "twice"),
        ({"models": {"stacked": "cbd"}}, "kept for"),
        ({"paths": 5}, "at least 40"),
        ({"scheduler": ""}, "scheduler must be"),
    ],
)
def test_bad_requests_are_named(data, arguments, message):
    with pytest.raises(bm.InputError, match=message):
        bm.backtest(
            **{"models": "lee-carter", "data": data, "origins": 2009, "horizon": 5} | arguments
        )


def test_a_class_edited_where_its_source_cannot_be_read_is_fitted_again(record, tmp_path):
    def bias(shift):
        space = {"__name__": "__main__", "bm": bm}
        cell = (
            "class Mine(bm.GaussianAR):\n"
            "    def simulate(self, *arguments):\n"
            f"        return super().simulate(*arguments) + {shift}\n"
        )
        exec(cell, space)
        found = bm.backtest(space["Mine"](), record, 2009, 5, folder=tmp_path, **QUICK)
        return found.summary()["bias"].item()

    first = bias(0)
    assert bias(3) == pytest.approx(first + 3)
    assert bias(0) == first and len(list(tmp_path.iterdir())) == 2
