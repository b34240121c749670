import numpy as np
import pytest
import xarray as xr

from bayesmort.data import read
from bayesmort.data.errors import DataWarning, InputError, UnsupportedDataError
from bayesmort.data.panel import add_note, as_panel, usable
from bayesmort.data.selection import for_rates, for_record, narrow


@pytest.fixture
def ragged(gompertz):
    """A and B run from 1940 to 2020, C from 1990 to 2023; E has only life expectancy."""
    data = gompertz(["A", "B", "C", "E"], range(1940, 2024), range(101))
    first = xr.DataArray([1940, 1940, 1990, 9999], dims="population")
    last = xr.DataArray([2020, 2020, 2023, 0], dims="population")
    data = data.where((data.year >= first) & (data.year <= last))
    e0 = xr.DataArray([70.0, 71, 72, 90], dims="population") + 0 * data.year
    return data.assign(e0=e0.where(data.year <= last.where(last > 0, 2010)))


def noted(select, data, **options):
    with pytest.warns(DataWarning):
        return select(data, **options)


def test_as_panel_normalises(gompertz):
    data = gompertz(years=[2003, 2000], ages=[70, 60, 65]).transpose("age", "year", "population")
    panel = as_panel(data)
    assert panel.deaths.dims == ("population", "year", "age")
    assert panel.deaths.notnull().all("age").values.tolist() == [[True, False, False, True]]
    assert panel.age_width.values.tolist() == [5, 5, 5]
    assert panel.deaths[0, 0, 0] == data.deaths.sel(age=60)[0, 0]
    assert panel.attrs == {"sex": "unknown", "source": "", "simulated": 0, "notes": ""}
    assert data.attrs == {}
    one = as_panel(panel.sel(population="A", year=2000, age=65))
    assert one.identical(panel.sel(year=[2000], age=[65]))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.assign(deaths=-d.deaths), "population A, year 2000, age 0.*negative"),
        (lambda d: d.assign_coords(year=[2000, 20019]), "20019"),
        (lambda d: d.assign_coords(year=[2000, 2000]), "twice"),
        (lambda d: d.assign_coords(year=[2000, 2000.5]), "not a year"),
        (lambda d: d.drop_vars("age"), "coordinate named age"),
        (lambda d: d.rename(deaths="a", exposure="b"), "needs variables"),
        (lambda d: d.sel(year=slice(1, 2)), "empty"),
        (lambda d: "a path", "Expected"),
    ],
)
def test_as_panel_refuses(gompertz, spoil, message):
    with pytest.raises(InputError, match=message):
        as_panel(spoil(gompertz()))


def test_a_dataset_with_sexes_and_other_names(gompertz):
    both = xr.concat([gompertz(), 2 * gompertz()], xr.DataArray(["F", "M"], dims="sex"))
    panel = read(both.rename(population="Country", deaths="tot"), columns={"deaths": "tot"})
    assert (panel.attrs["sex"], panel.exposure.max()) == ("male", 2e6)
    with pytest.raises(InputError, match="only male"):
        read(panel, sex="female")


def test_a_note_is_added_and_warned_of_once(gompertz):
    panel = noted(add_note, as_panel(gompertz()), text="Mind this.")
    assert add_note(panel, "Mind this.").attrs["notes"] == "Mind this."


def test_defaults_for_rates(ragged):
    panel = noted(for_rates, read(ragged))
    assert panel.population.values.tolist() == ["A", "B"]
    assert panel.year.values[[0, -1]].tolist() == [1961, 2020]
    assert panel.age[-1] == 95
    for words in ("ages 0-95", "years 1961-2020", "exposures: E", "covering 1961-2020: C"):
        assert words in panel.attrs["notes"]
    assert for_rates(panel).identical(panel)


def test_what_was_chosen_is_kept(ragged):
    panel = noted(for_rates, read(ragged, populations=["C", "A", "B"], ages=(50, 100)))
    assert panel.population.values.tolist() == ["C", "A", "B"]
    assert (panel.age[-1], panel.year[0]) == (100, 1961)
    assert "Masked 1,479 of 9,180 cells" in panel.attrs["notes"]  # 29 years of 51 ages
    assert "Masked 51 of 4,896" in for_rates(panel.sel(year=slice(1989, None))).attrs["notes"]
    assert noted(for_rates, read(ragged).sel(year=slice(1945, 2015))).sizes["year"] == 71
    assert noted(for_rates, narrow(read(ragged), years=(1940, 2023))).sizes["population"] == 3
    assert dict(noted(for_rates, ragged).deaths.sizes) == {"population": 3, "year": 84, "age": 101}


def test_unusable_cells_are_masked_not_filled(gompertz):
    data = gompertz(ages=range(4))
    data.exposure[0, 0, 0], data.deaths[0, 0, 1], data.deaths[0, 0, 2] = 0, np.nan, 0
    assert usable(data)[0, 0].values.tolist() == [False, False, True, True]
    panel = noted(for_rates, data)
    np.testing.assert_array_equal(panel.exposure[0, 0], [np.nan, np.nan, 1e6, 1e6])


def test_data_that_lack_what_a_model_needs(ragged, gompertz):
    for data in (ragged[["e0"]], ragged[["deaths"]], read(ragged, populations="E", ages=(0, 9))):
        with pytest.raises(UnsupportedDataError, match=r"no .*exposures"):
            for_rates(data)
    with pytest.raises(UnsupportedDataError, match="at age 0: the data start at age 55"):
        for_record(gompertz(ages=range(55, 96)))


def test_defaults_for_the_record(ragged):
    with pytest.warns(DataWarning) as caught:
        series = for_record(read(ragged))
    assert series.year.values[[0, -1]].tolist() == [1965, 2020]
    assert series.record.sel(year=[2010, 2011]).values.tolist() == [90, 72]
    assert series.holder.sel(year=[2010, 2011]).values.tolist() == ["E", "C"]
    assert any("E holds the record in 2010" in str(warning.message) for warning in caught)
    assert for_record(series).identical(series)
    assert for_record(series.sel(year=slice(2000, 2015))).sizes["year"] == 16


def test_the_record_at_a_later_age_keeps_its_label(gompertz):
    data = gompertz(["A", "B"], ages=range(55, 96))
    data["deaths"] = data.exposure * xr.DataArray([0.1, 0.05], dims="population")
    series = for_record(data, 65)
    np.testing.assert_allclose(series.record, 20)
    assert for_record(series).attrs["age"] == 65
    with pytest.raises(UnsupportedDataError, match="at age 65, not 0"):
        for_record(series, 0)
