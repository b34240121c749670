from pathlib import Path

import numpy as np
import pytest

from bayesmort.cli import main
from bayesmort.data import read
from bayesmort.data.errors import InputError

FILES = Path(__file__).parent / "files" / "r"
DEATHS = np.array([[11, 12, 13], [21, 22, 23]])
EXPOSURE = 10 * DEATHS + 0.5
BY_SEX = ("nested.rda", "arrays.rda", "columns.rda", "sex-codes.rda")
OF_ONE_SEX = {path.name for path in FILES.glob("*.rd?")} - {*BY_SEX, "integer-na.rda"}


@pytest.mark.parametrize("name", sorted(OF_ONE_SEX))
def test_what_r_wrote_is_read(name):
    panel = read(FILES / name)
    assert (*panel.year.values, *panel.age.values) == (2000, 2001, 60, 61, 62)
    np.testing.assert_array_equal(panel.deaths, [DEATHS])
    np.testing.assert_array_equal(panel.exposure, [EXPOSURE])


@pytest.mark.parametrize("name", BY_SEX)
def test_sexes_in_lists_layers_headings_and_codes(name):
    panel = read(FILES / name, sex="male,female", sex_codes={"male": 1, "female": 2})
    np.testing.assert_array_equal(panel.deaths[:2], [DEATHS, 2 * DEATHS])
    np.testing.assert_array_equal(panel.exposure[:2], [EXPOSURE, 2 * EXPOSURE])


def test_names_come_from_the_lists_and_keep_their_encoding():
    assert read(FILES / "nested.rda").population.values.tolist() == ["Norvale", "Tarn"]
    assert read(FILES / "cp1252.rds").population.item() == "Österreich"


def test_an_integer_na_is_missing():
    np.testing.assert_array_equal(read(FILES / "integer-na.rda").deaths[0, 0], [11, np.nan, 13])


def test_sex_codes_are_never_guessed(capsys):
    with pytest.raises(InputError, match=r"coded 1 and 2.*--sex-codes male=1,female=2"):
        read(FILES / "sex-codes.rda")
    options = ["--csv", "--sex", "male", "--sex-codes", "male=2,female=1"]
    assert main(["inspect", str(FILES / "sex-codes.rda"), *options]) == 0
    assert "norvale,2000,60,22" in capsys.readouterr().out


def r_file(path, value):
    """Arrays and dates as R serialises them in text, which rdata cannot write."""

    def item(data, **attributes):
        kind = {str: 16, float: 14, tuple: 19}[type(data[0])]
        lines = [kind + 512 * bool(attributes), len(data)]
        for one in data:
            if kind == 19:
                lines += item(one[0], **one[1])
            else:
                lines += [262153, len(one), one] if kind == 16 else [one]
        for name, (own, more) in attributes.items():
            lines += [1026, 1, 262153, len(name), name, *item(own, **more)]
        return [*lines, 254] if attributes else lines

    path.write_text(
        "".join(f"{x}\n" for x in ["A", 2, 262912, 131840, *item(value[0], **value[1])])
    )
    return path


@pytest.mark.parametrize("is_named", [True, False])
def test_an_array_by_age_sex_region_and_year(tmp_path, is_named):
    axes = {"age": ["0", "1", "2+"], "sex": ["Females", "Males"]}
    axes |= {"region": ["North", "South"], "time": ["2000", "2001"]}
    counts = np.arange(24.0).reshape(3, 2, 2, 2)
    names = [(labels, {}) for labels in axes.values()], {"names": ([*axes], {})} if is_named else {}
    attributes = {"dim": ([3.0, 2.0, 2.0, 2.0], {}), "dimnames": names}
    panel = read(r_file(tmp_path / "deaths.rds", (counts.ravel("F").tolist(), attributes)))
    assert panel.population.values.tolist() == ["North", "South"]
    np.testing.assert_array_equal(panel.deaths, counts[:, 1].transpose(1, 2, 0))


@pytest.mark.parametrize(
    ("kind", "times"),
    [("Date", [10957.0, 11323.0]), ("POSIXct", [946681200.0, 978303600.0])],  # midnight in Paris
)
def test_dates_are_dates_and_codes_serve_as_names(tmp_path, kind, times):
    columns = [([901.0, 901.0], {}), (times, {"class": ([kind], {})}), ([71.0, 72.0], {})]
    frame = {"names": (["country_code", "year", "e0M"], {}), "class": (["data.frame"], {})}
    panel = read(r_file(tmp_path / "x.rds", (columns, frame | {"row.names": (["1", "2"], {})})))
    assert panel.e0.to_series().to_dict() == {("901", 2000): 71, ("901", 2001): 72}
