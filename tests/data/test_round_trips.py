import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bayesmort.data import read
from bayesmort.data.inspection import tidy
from bayesmort.data.output import write_csv, write_excel
from bayesmort.data.panel import DIMS, as_panel

AWKWARD = ["NA", "=1+1", "'=x", "-5", "007", "a,b", 'a "b"', "Total", "2000", "# 1", "<b>", "male"]
NAMES = st.sampled_from(AWKWARD) | st.text(
    st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6
)
# Not three decimals, which is ambiguous beside a decimal comma or a tab.
COUNTS = st.just(np.nan) | st.integers(0, 10**9).map(lambda n: n / 100)


@st.composite
def panels(draw):
    names = draw(st.lists(NAMES, min_size=1, max_size=3, unique=True))
    years = draw(st.integers(1750, 2030)) + np.arange(draw(st.integers(1, 4)))
    widths = np.array(draw(st.lists(st.sampled_from([1.0, 1.0, 4.0, 5.0]), min_size=1, max_size=4)))
    ages = draw(st.sampled_from([0, 1, 60])) + np.cumsum(widths) - widths
    widths[-1] = draw(st.sampled_from([widths[-1], np.inf]))
    counts = arrays(float, (len(names), len(years), len(ages)), elements=COUNTS)
    coords = {"population": names, "year": years, "age": ages, "age_width": ("age", widths)}
    return as_panel(
        xr.Dataset({name: (DIMS, draw(counts)) for name in ("deaths", "exposure")}, coords)
    )


def wide(panel, name):
    rows = tidy(panel.fillna(-1)[["deaths", "exposure"]].pipe(abs))
    rows[name] = panel[name].values.ravel()
    table = rows.set_index(["population", "age", "year"])[name].unstack(sort=False)
    return table.reset_index()


def long_csv(panel, folder):
    write_csv(tidy(panel), folder / "table.csv")


def long_excel(panel, folder):
    write_excel({"Sheet1": tidy(panel)}, folder / "table.xlsx")


def semicolon_csv(panel, folder):
    rows = tidy(panel).assign(population=lambda f: f.population.str.replace("'=", "''="))
    rows = rows.assign(population=rows.population.str.replace(r"^'(?='*[-+@])", "''", regex=True))
    rows.to_csv(folder / "table.csv", sep=";", decimal=",", encoding="utf-16", index=False)


def wide_csv(panel, folder):
    for name in ("deaths", "exposure"):
        write_csv(wide(panel, name), folder / f"{name}.csv")


def wide_excel(panel, folder):
    write_excel({name: wide(panel, name) for name in ("deaths", "exposure")}, folder / "book.xlsx")


@pytest.mark.parametrize("save", [long_csv, long_excel, semicolon_csv, wide_csv, wide_excel])
@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(panel=panels())
def test_any_panel_survives_each_format(save, panel):
    with tempfile.TemporaryDirectory() as folder:
        save(panel, Path(folder))
        xr.testing.assert_equal(read(sorted(Path(folder).iterdir())), panel)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(panel=panels())
def test_any_panel_survives_a_frame(panel):
    xr.testing.assert_equal(read(tidy(panel)), panel)
    xr.testing.assert_equal(read(panel.to_dataframe()), panel)
    xr.testing.assert_identical(as_panel(panel), panel)


def test_csv_keeps_every_digit(gompertz, tmp_path):
    panel = as_panel(gompertz())
    long_csv(panel, tmp_path)
    xr.testing.assert_equal(read(tmp_path), panel)


def test_single_ages_five_apart_do_not_become_bands(gompertz):
    panel = as_panel(gompertz()).sel(age=[60, 65, 70])
    xr.testing.assert_equal(read(tidy(panel)).sel(age=[60, 65, 70]), panel)
