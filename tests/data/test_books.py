"""A book gives the same deaths and years lived however it is tabulated, or is named."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data.lists.book_checks import doubts, with_blanks_named

ROWS = [(2015, 80, 4, 120.0), (2015, 81, 0, 60.0), (2016, 80, 1, 30.0), (2016, 81, 2, 48.0)]


@pytest.fixture
def read(tmp_path):
    def read(head, row=lambda deaths, years: (deaths, years), title="", **options):
        lines = [",".join(map(str, (year, age, *row(*rest)))) for year, age, *rest in ROWS]
        text = "\n".join([title, f"year,age,{head}", *lines, ""])
        (tmp_path / "book.csv").write_text(text, encoding="utf-8")
        return bm.read(tmp_path / "book.csv", **options)

    return read


def initial(deaths, years):
    return deaths, years + deaths / 2


@pytest.mark.parametrize(
    ("head", "row", "how"),
    [
        ("deaths,Initial exposure", initial, {}),
        ("deaths,ETR (initial)", initial, {}),
        ("deaths,ETR", initial, {"title": "Initial exposed to risk and deaths"}),
        ("deaths,exposure", initial, {"units": {"exposure": "initial"}}),
        ("deaths,Central exposure", lambda *row: row, {"title": "Initial results"}),
        ("deaths,exposure", lambda *row: row, {"title": "Initial results of the study"}),
        ("deaths,exposure,basis", lambda d, e: (*initial(d, e), "Initial"), {}),
        ("deaths,exposure,version", lambda d, e: (d, e, "Initial"), {}),
        ("deaths,exposure,unit", lambda d, e: (d, 12 * e, "months"), {}),
        ("deaths,Exposure (Monate)", lambda d, e: (d, 12 * e), {}),
        ("deaths,exposure_months", lambda d, e: (d, 12 * e), {}),
        ("deaths,Exposure (person-days)", lambda d, e: (d, 365.25 * e), {}),
        ("deaths,exposure", lambda d, e: (d, 12 * e), {"title": "Exposure in months"}),
        (
            "deaths,exposure",
            lambda d, e: (d, 12 * e + 6 * d),
            {"units": {"exposure": "initial+months"}},
        ),
    ],
)
def test_exposure_becomes_central_and_in_years(read, head, row, how):
    book = read(head, row, **how)
    np.testing.assert_allclose(book.exposure.values.ravel(), [120, 60, 30, 48])


def test_a_pivot_tables_blanks_are_no_deaths_and_other_gaps_stay_gaps(read):
    with pytest.warns(bm.DataWarning, match=r"Blank deaths .* read as 0 .*\(line 4\)"):
        assert read("deaths,exposure", lambda d, e: (d or "", e)).deaths.values[0, 0, 1] == 0
    for row in (lambda d, e: (d or "NA", e), lambda d, e: (100 * d or "", 100 * e)):
        assert np.isnan(read("deaths,exposure", row).deaths.values[0, 0, 1])


@pytest.mark.parametrize(
    ("head", "row", "how", "message"),
    [
        ("Deaths (£),Exposure (£)", lambda d, e: (9e3 * d, 9e3 * e), {}, "amounts of money"),
        ("deaths,exposure", lambda *row: row, {"title": "Experience by amounts"}, "of money"),
        ("deaths,E (kk)", lambda *row: row, {"columns": {"exposure": "E (kk)"}}, "'kk' was not"),
    ],
)
def test_what_is_in_doubt_is_named(read, head, row, how, message):
    with pytest.warns(bm.DataWarning, match=message):
        read(head, row, **how)


def test_a_unit_that_is_none_is_refused(read):
    with pytest.raises(bm.InputError, match="cannot take exposure=furlongs"):
        read("deaths,exposure", units={"exposure": "furlongs"})


def against_a_nation(book, rate=0.03):
    book = with_blanks_named(book)
    return " ".join(doubts(book, xr.full_like(book.exposure, rate)))


def test_what_matters_only_for_a_book_is_said_when_it_meets_its_nation(read):
    assert against_a_nation(read("deaths,exposure", title="Mortality study 2015")) == ""
    assert "'altistus'" in against_a_nation(read("deaths,exposure", title="Altistus alussa"))
    with_q = read("deaths,exposure,qx", lambda d, e: (d, e, round(d / e, 5)))
    assert "may be initial" in against_a_nation(with_q)
    gaps = read("deaths,exposure", lambda d, e: (d or "NA", e))
    assert "left out in 1 cell of the book, with 23.3%" in against_a_nation(gaps)


def test_a_book_far_from_its_nation_or_too_rough_for_counts_is_named(small_panel):
    rng, book = np.random.default_rng(1), small_panel.isel(population=[0]).copy(deep=True)
    book["exposure"][:], book["deaths"][:] = 100, rng.poisson(3, book.deaths.shape)
    assert against_a_nation(book) == ""
    assert "in months" in against_a_nation(book.assign(exposure=12 * book.exposure))
    assert "swapped" in against_a_nation(
        book.assign(deaths=book.exposure, exposure=book.deaths + 1)
    )
    in_money = book.assign(deaths=9000 * book.deaths, exposure=9000 * book.exposure)
    assert "amounts of money" in against_a_nation(in_money)
