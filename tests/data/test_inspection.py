import numpy as np

from bayesmort.data.inspection import coverage, describe, tidy


def test_each_fault_is_named_with_its_place(gompertz):
    data = gompertz(["A", "B"], range(2000, 2008))
    assert "Nothing looks wrong" in describe(data)
    data.deaths[0, 2] = data.exposure[0, 2] = np.nan
    data.exposure[0, 0, 95] = 0
    data.deaths[0, 0, 3] = 0
    data.deaths[0, 5, 40] = 2e6
    data.deaths[0, 7, 10] = np.nan
    text = describe(data)
    for words in (
        "A: a gap, with no data in 2002",
        "A: deaths without exposure in 1 cell (age 95; 2000)",
        "A: zero deaths in 1 cell (age 3; 2000)",
        "A: implausibly high rates in 1 cell (age 40; 2005)",
        "neighbouring years in 1 cell (age 40; 2005)",
        "A: missing values in 1 cell (age 10; 2007)",
    ):
        assert words in text
    assert "B:" not in text
    row = coverage(data).iloc[0]
    assert (row.cells, row.masked, row.missing_years, row.zero_deaths) == (768, 98, 1, 1)


def test_deaths_alone_and_life_expectancy_alone(gompertz):
    data = gompertz()
    assert "deaths without exposure throughout" in describe(data[["deaths"]])
    e0 = data.assign(e0=(("population", "year"), [[70, 120]]))[["e0"]]
    assert "implausible life expectancy in 2001" in describe(e0)
    assert tidy(e0).values.tolist() == [["A", 2000, 70], ["A", 2001, 120]]


def test_simulated_data_say_so_and_names_cannot_steer_the_terminal(gompertz):
    text = describe(gompertz(["\x1b[2J"]).assign_attrs(simulated=1))
    assert text.startswith("Simulated data")
    assert "\x1b" not in text
