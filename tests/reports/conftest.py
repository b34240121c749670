import warnings

import pytest

import bayesmort as bm
from bayesmort.data.errors import BayesmortWarning
from bayesmort.terms import AR1, ONE, Age, Cohort, Period, RandomWalk

NAMES = ["<script><b>x</b><img src=y>", "_$a^$ 東京", "=1+1"]


@pytest.fixture(scope="session")
def awkward():
    """Three simulated populations, with names that a page, a chart or a spreadsheet might run."""
    data = bm.example().isel(population=[0, 1, 2]).sel(age=slice(65, 89), year=slice(1993, None))
    return data.assign_coords(population=NAMES)


@pytest.fixture(scope="session")
def ragged(awkward):
    """The second population's data end a year before the others'."""
    return awkward.where((awkward.population != NAMES[1]) | (awkward.year < 2019))


@pytest.fixture(scope="session")
def make_report():
    def make(data, out, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BayesmortWarning)
            return bm.report(data, out, **{"draws": 100, "tune": 100, "chains": 2} | options)

    return make


@pytest.fixture(scope="session")
def report(ragged, make_report, tmp_path_factory):
    """The folder of a small report, with a backtest."""
    cohort = Cohort(ONE, AR1("born", by="all", without_trend=1))
    own = bm.Composed(Age("alpha"), Period(ONE, RandomWalk("level", sums_to=0)), cohort)
    models = ["common-age-effect", "lee-carter", own, bm.ARArch(shared_noise=True), "gaussian-ar"]
    out = tmp_path_factory.mktemp("report")
    return make_report(ragged, out, models=models, settings={"age": 65}).parent


@pytest.fixture(scope="session")
def fit(report):
    return bm.load(report / "fits/lee-carter.nc")
