"""A curve gives the same spot rates however it is quoted, or a message that names the cause."""

import numpy as np
import openpyxl
import pytest

import bayesmort as bm
from bayesmort.data.lists.yield_curves import read_yield_curve

TERMS, SPOTS = np.array([1, 2, 3, 4]), np.array([0.02, 0.023, 0.025, 0.026])
CLEAN = dict(zip(TERMS.tolist(), SPOTS.tolist(), strict=True))
GROWTH = (1 + SPOTS) ** TERMS
FORWARDS = GROWTH / np.append(1, GROWTH[:-1]) - 1


def table(head, *columns):
    return "\n".join([head, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "curve.csv").write_text(text, encoding="utf-8")
        return read_yield_curve(tmp_path / "curve.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        table("term_months,rate", 12 * TERMS, SPOTS),
        table("Terms in months\nterm,rate", 12 * TERMS, SPOTS),
        table("Tenor,Yield", ["12M", "2Y", "3 yrs", "48 months"], SPOTS),
        table("Spot rates in %\nterm,rate", TERMS, 100 * SPOTS),
        table("term,rate", TERMS, 100 * SPOTS),
        table("Laufzeit,Zinssatz (bp)", TERMS, 1e4 * SPOTS),
        table("term,rate\n0,0.019", TERMS, SPOTS),
        table("Term,Spot rate (continuously compounded)", TERMS, np.log1p(SPOTS)),
        table("Term,Yield (semi-annual)", TERMS, 2 * (np.sqrt(1 + SPOTS) - 1)),
        table("Year,Forward rate", TERMS, FORWARDS),
        table("Year,Forward rate", TERMS - 1, FORWARDS),
        table("Year,Discount factor", TERMS, 1 / GROWTH),
        table("maturity,forward_rate,spot_rate", TERMS, FORWARDS, SPOTS),
        table(",term,rate", range(4), TERMS, SPOTS),
        table("rate,term", SPOTS[::-1], TERMS[::-1]),
    ],
)
def test_every_quotation_gives_the_same_spot_rates(read, text):
    assert read(text) == pytest.approx(CLEAN)


def test_terms_may_run_across_and_be_under_a_year(read):
    found = read("Date,6 Mo,1 Yr,10 Yr\n2019-12-31,1.6,1.7,1.9\n")
    assert found == pytest.approx({0.5: 0.016, 1: 0.017, 10: 0.019})


def test_units_state_what_no_heading_that_we_know_does(read):
    text = table("Maturiteetti (kk),Korko (jatkuva)", 12 * TERMS, 100 * np.log1p(SPOTS))
    with pytest.warns(bm.DataWarning) as caught:
        read(text)
    assert all(any(word in str(w.message) for w in caught) for word in ("'kk'", "'jatkuva'"))
    units = {"term": "months", "rate": "percent+continuous"}
    assert read(text, units=units) == pytest.approx(CLEAN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0.021\n10,0.28\n30,0.031", "28.0% at 10 years"),
        ("1,0.021\n10,0.0028\n30,0.031", "0.28% at 10 years"),
        ("1,0.0021\n2,0.022\n30,0.031", "0.21% at 1 years"),
        ("1,0.00021\n30,0.00031", "divided by 100 twice"),
        ("1,0.021\n100,0.028\n30,0.031", "out of order"),
        ("12,0.021\n120,0.028\n360,0.031", "look like months"),
        ("1,0.98\n10,0.76", "read as per cent"),
        ("term,par yield\n1,0.02", "'par' was not understood"),
        ("Räntor i promille\nterm,rate\n1,0.02", "title .* 'promille'"),
        ("Rates in %\nterm,rate\n1,0.02", "look like fractions"),
        ("year,forward\n1,0.02\n10,0.03", "some years only"),
        ("term,rate,spread\n1,0.02,0.005", "and not 'spread'"),
    ],
)
def test_what_is_implausible_or_not_understood_is_named(read, text, message):
    with pytest.warns(bm.DataWarning, match=message):
        read(text)


def test_a_workbook_in_eiopas_layout_by_sheet_and_currency(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "rfr.xlsx"
    book.active.append(["Menu", "Spot rates"])
    sheet = book.create_sheet("RFR_spot_no_VA")
    rows = [["Main menu", "Northland", "Euro"], [None, "XA_LLP_20", "EUR_LLP_20_UFR_3.3"]]
    rows += [["Coupon_freq", 1, 1], ["LLP", 20, 20], ["UFR", 3.3, 3.3], ["VA", None, None]]
    for row in (*rows, *([term, 0.04, spot] for term, spot in CLEAN.items())):
        sheet.append([None, *row])
    sheet["D7"].number_format = "0.000%"
    book.save(path)
    with (
        pytest.raises(bm.InputError, match="--curve-sheet: 'RFR_spot_no_VA'"),
        pytest.warns(bm.DataWarning),
    ):
        read_yield_curve(path)
    with pytest.raises(bm.InputError, match="--curve-column: 'Northland', 'Euro'"):
        read_yield_curve(path, "RFR_spot_no_VA")
    assert read_yield_curve(path, "RFR_spot_no_VA", "euro") == pytest.approx(CLEAN)
