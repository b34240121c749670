import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import bayesmort.inference.estimators.record  # noqa: F401
from bayesmort.data.errors import InputError
from bayesmort.inference.estimators.result import estimator
from bayesmort.inference.methods import ar_arch
from bayesmort.models.ar_arch import ARArch
from bayesmort.models.gumbel_ar import GumbelAR
from bayesmort.reports import paper_charts as charts

NAMES = ["$\\oops$", "_B"]


@pytest.fixture(scope="module")
def record():
    e0 = 70 + 0.2 * np.arange(40) + np.random.default_rng(0).normal(0, 0.1, (2, 40)).cumsum(axis=1)
    e0[0, :5] += 1
    e0[1, -5:] += 3
    coords = {"population": NAMES, "year": 1970 + np.arange(40)}
    data = xr.Dataset({"e0": (tuple(coords), e0)}, coords, {"simulated": 1})
    return estimator(GumbelAR(), GumbelAR().prepare(data))


@pytest.fixture(scope="module")
def field():
    change = np.random.default_rng(1).normal(-0.02, 0.02, (25, 30)).cumsum(axis=0)
    deaths = xr.DataArray(1e3 * np.exp(0.1 * np.arange(30) + change), dims=("year", "age"))
    coords = {"year": 1980 + np.arange(25), "age": 60 + np.arange(30)}
    data = xr.Dataset({"deaths": deaths, "exposure": xr.full_like(deaths, 1e5)}, coords)
    data.attrs = {"simulated": 1, "sex": "male"}
    return estimator(ARArch(), ARArch().prepare(data))


def drawn(chart, *args, **kwargs):
    figure, open_before = Figure(), plt.get_fignums()
    ax = figure.subplots()
    assert chart(*args, ax=ax, **kwargs) is ax
    assert plt.get_fignums() == open_before
    figure.savefig(io.BytesIO(), dpi=30)
    return ax


@pytest.mark.parametrize(
    "name",
    [
        "record_residuals",
        "correlogram",
        "conditional_distribution",
        "marginal_distribution",
        "qq",
        "pp",
    ],
)
def test_record_charts_draw_on_the_given_axes_and_own_up_to_simulated_data(record, name):
    ax = drawn(getattr(charts, name), record)
    assert ax.has_data()
    assert "Simulated data" in [text.get_text() for text in ax.texts]


def test_holders_names_stay_text(record):
    labels = [text.get_text() for text in drawn(charts.record, record).get_legend().get_texts()]
    assert labels == ["Fitted line", *NAMES]


def test_a_higher_level_is_passed_later(record):
    low, high = (line.get_ydata() for line in drawn(charts.passage, record, 83, 86, seed=1).lines)
    assert (high <= low).all()
    assert high.sum() < low.sum()


def test_the_map_has_ages_upwards(field):
    shown = drawn(charts.field_map, field).collections[0].get_array()
    np.testing.assert_allclose(shown, ar_arch.residuals(field)["residual"].T)


def test_the_neighbourhood_points_into_the_past():
    lines = drawn(charts.neighbourhood, ARArch(mean_lags="-1,2", variance_lags="1,0")).lines
    assert [line.get_xydata().tolist() for line in lines] == [[[0, 0]], [[0, -1]], [[-2, 1]]]


def test_the_gaussian_innovation_density_peaks_at_its_known_height(field):
    gaussian = drawn(charts.innovation_density, field).lines[1]
    assert gaussian.get_ydata().max() == pytest.approx((2 * np.pi) ** -0.5)


def test_out_of_sample_charts_show_each_model(field):
    test = ar_arch.out_of_sample(field.data, 1999, draws=50, seed=2)
    for what in "rate", "rmse", "expectancy":
        texts = drawn(charts.out_of_sample, test, what, 65).get_legend().get_texts()
        assert [text.get_text() for text in texts][-3:] == ["AR-ARCH", "Lee-Carter", "CBD"]
    with pytest.raises(InputError, match="no 'expectancy' at 70"):
        charts.out_of_sample(test, "expectancy", 70)
