import subprocess
import sys
import zipfile

import numpy as np
import pytest

from bayesmort.data import limits, read
from bayesmort.data.errors import DataWarning, InputError

DEATHS = "Sweden, Deaths (period 1x1), "
EXPOSURES = "Sweden, Exposure to risk (period 1x1), "
E0 = (
    "Poland, Life expectancy at birth (period, 1x1)\n\n Year Female Male Total\n2001 78.1 70.2 74\n"
)
LOGIN = "<!DOCTYPE html>\n<html><head><title>Log in</title></head></html>"


@pytest.fixture
def folder(tmp_path, write, hmd_text):
    write("hmd/a/b/SWE.Deaths_1x1.txt", hmd_text(DEATHS))
    write("hmd/SWE.Exposures_1x1.txt", hmd_text(EXPOSURES, 5000))
    write("hmd/n/NOR.Deaths_1x1.txt", hmd_text("Norway, Deaths (period 1x1)", 50, [2001, 2002]))
    write(
        "hmd/n/NOR.Exposures_1x1.txt",
        hmd_text("Norway, Exposure to risk (period 1x1)", 900, [2001, 2002]),
    )
    write("hmd/POL.E0per.txt", E0)
    return tmp_path / "hmd"


def test_a_folder_in_any_nesting_keeps_everything(folder):
    panel = read(folder)
    assert panel.deaths.sel(population="SWE", year=2001).values.tolist() == [220, 222, 224]
    assert panel.exposure.sel(population="NOR", year=2002, age=0) == 1840
    assert panel.deaths.sel(population="NOR", year=2000).isnull().all()
    assert panel.e0.sel(population="POL", year=2001) == 70.2
    assert panel.age_width.values.tolist() == [1, 1, np.inf]
    assert panel.attrs["sex"] == "male"
    assert "males by default" in panel.attrs["notes"]
    assert "Human Mortality Database" in panel.attrs["source"]


def test_the_panel_survives_netcdf(folder, tmp_path):
    import xarray as xr

    read(folder).to_netcdf(tmp_path / "panel.nc", engine="h5netcdf")
    assert read(xr.load_dataset(tmp_path / "panel.nc", engine="h5netcdf")).identical(read(folder))


def test_options_choose_and_order(folder):
    panel = read([folder], sex="F", populations=["swe", "NOR"], ages=(1, 2), years=(2000, 2001))
    assert panel.population.values.tolist() == ["SWE", "NOR"]
    np.testing.assert_array_equal(panel.deaths[:, :, 0], [[101, 111], [np.nan, 61]])


def test_only_life_expectancy_has_no_ages(folder):
    panel = read(folder, populations="POL")
    assert list(panel.data_vars) == ["e0"]
    assert "age" not in panel.coords


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"populations": ["SWE", "XYZ"]}, "Unknown population 'XYZ'.*NOR"),
        ({"populations": []}, "empty"),
        ({"years": (2000, 2030)}, "2000-2002, but --years asks for 2000-2030"),
        ({"years": (2002, 2000)}, "backwards"),
        ({"ages": (0, 95)}, r"0-2\+, but --ages asks for 0-95"),
        ({"ages": "0-2"}, "two whole numbers"),
        ({"sex": "cat"}, "Unknown sex"),
        ({"columns": {"deaths": "Dx"}}, "'Dx'"),
        ({"columns": {"colour": "x"}}, "Unknown role"),
        ({"sheets": {"deaths": "x"}}, "workbooks"),
    ],
)
def test_bad_options(folder, options, message):
    with pytest.raises(InputError, match=message):
        read(folder, **options)


def test_missing_file_and_empty_folder(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.txt does not exist"):
        read(tmp_path / "nothing.txt")
    with pytest.raises(InputError, match="is empty"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("name", "title", "message"),
    [
        ("SWE.cMx_1x1.txt", "Sweden, Death rates (cohort 1x1), ", "cohort"),
        ("renamed.txt", "Sweden, Exposure to risk (cohort 1x1), ", "cohort"),
        ("SWE.cExposures_1x1.txt", "", "cohort"),
        ("SWE.Deaths_5x5.txt", "Sweden, Deaths (period 5x5), ", "1x1 or 5x1"),
        ("SWE.Deaths_lexis.txt", "Sweden, Deaths (Lexis triangle)", "Lexis"),
        ("SWE.Population.txt", "Sweden, Population size (abridged)", "1 January"),
        ("README.txt", None, "no rows of data"),
    ],
)
def test_useless_files_are_passed_over_unless_named(folder, write, hmd_text, name, title, message):
    clean = read(folder)
    path = write(f"hmd/{name}", "About these files" if title is None else hmd_text(title, 7))
    panel = read(folder)
    assert panel.equals(clean)
    assert name in panel.attrs["notes"]
    with pytest.raises(InputError, match=message):
        read(path)


def test_an_earlier_report_inside_the_folder_is_not_data(folder, write):
    clean = read(folder)
    write("hmd/out/report.html", LOGIN)
    write("hmd/out/tables/forecast.csv", "year,e0\n2040,88\n")
    assert read(folder).equals(clean)


def test_bands_give_way_to_single_ages(folder, write, hmd_text):
    clean = read(folder)
    bands = hmd_text("Sweden, Deaths (period 5x1), ", ages=("0", "1-4", "5+"))
    path = write("hmd/SWE.Deaths_5x1.txt", bands)
    assert read(folder).equals(clean)
    assert read(path).age_width.values.tolist() == [1, 4, np.inf]
    with pytest.raises(InputError, match="overlaps"):
        read(path, folder / "SWE.Exposures_1x1.txt")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: LOGIN, "login page"),
        (lambda text: "", "empty"),
        (lambda text: text[:-20], "line 9 has 4 cells"),
        (lambda text: text[: text.rindex("\n  2001") - 2], "cut short"),
        (lambda text: text.replace("222.00", "2x2.00"), "line 8.*'2x2.00'"),
        (lambda text: text.replace("222.00", "-222.00"), "line 8.*negative"),
        (lambda text: text.replace("2001         1", "20019        1"), "line 8.*20019"),
        (lambda text: text.replace("2001         1", "2001         0"), "line 8.*duplicate"),
        (lambda text: text[:200] + "\0" * 50, "damaged"),
    ],
)
def test_a_damaged_file_in_a_folder_stops_the_read(folder, write, hmd_text, damage, message):
    write("hmd/a/b/SWE.Deaths_1x1.txt", damage(hmd_text(DEATHS)))
    with pytest.raises(InputError, match=f"SWE.Deaths_1x1.txt.*{message}"):
        read(folder)


def test_files_of_other_populations_are_not_parsed(folder, write, hmd_text):
    write("hmd/a/b/SWE.Deaths_1x1.txt", hmd_text(DEATHS).replace("222.00", "?!"))
    assert read(folder, populations=["NOR"]).deaths.sum() == 792


def test_a_copy_is_harmless_and_a_contradiction_is_not(folder, write, hmd_text):
    clean = read(folder)
    write("hmd/old/SWE.Deaths_1x1.txt", hmd_text(DEATHS))
    assert read(folder).equals(clean)
    write("hmd/old/SWE.Deaths_1x1.txt", hmd_text(DEATHS, 101))
    with pytest.raises(InputError, match=r"old/SWE.*a/b/SWE"):
        read(folder)


def test_a_title_that_contradicts_the_name_warns(write, hmd_text):
    with pytest.warns(DataWarning, match="read as NOR, but its title says Sweden"):
        read(write("NOR.Deaths_1x1.txt", hmd_text(DEATHS)))


def test_zip_by_country(tmp_path, hmd_text):
    with zipfile.ZipFile(tmp_path / "SWE.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("SWE/STATS/Deaths_1x1.txt", hmd_text(DEATHS))
        archive.writestr("SWE/STATS/Exposures_1x1.txt", hmd_text(EXPOSURES, 5000))
        archive.writestr("SWE/STATS/Mx_1x1.txt", hmd_text("Sweden, Death rates (period 1x1)", 0))
        archive.writestr("SWE/InputDB/SWEdeath.txt", "PopName,Year,Age,Deaths\nSWE,2000,0,1\n")
        archive.writestr("__MACOSX/SWE/._Deaths_1x1.txt", b"\0\5\26")
    panel = read(tmp_path / "SWE.zip")
    assert panel.population.values.tolist() == ["SWE"]
    assert panel.deaths[0, 0].values.tolist() == [200, 202, 204]
    (tmp_path / "cut.zip").write_bytes((tmp_path / "SWE.zip").read_bytes()[:300])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read(tmp_path / "cut.zip")


def test_rates_with_exposures_give_deaths(write, hmd_text):
    rates = "Sweden, Death rates (period 1x1)\n\nYear Age Female Male Total\n2000 0 .1 0.002500 .\n"
    path = write("Mx_1x1.txt", rates)
    panel = read(path, write("Exposures_1x1.txt", hmd_text(EXPOSURES, 5000)))
    assert panel.deaths.sel(population="SWE", year=2000, age=0) == 25
    with pytest.raises(InputError, match="no exposures"):
        read(path)


@pytest.mark.parametrize(
    ("name", "text", "population"),
    [
        (
            "Deaths_1x1.txt",
            "Hokkaido, Deaths (1x1)\n\nYear Age Female Male\n2000 0 1 2\n",
            "Hokkaido",
        ),
        (
            "Deaths_1x1.txt",
            "Québec, Deaths (period 1x1)\nYear,Age,Female,Male\n2000,0,1,2\n",
            "Québec",
        ),
        ("VT_Deaths_1x1.csv", "PopName,Year,Age,Female,Male\nVT,2000,0,1,2\n", "VT"),
        (
            "Deaths_1x1.txt",
            "Deaths (period 1x1)\nPopName Year Age Female Male\nAUS 2000 0 1 2\n",
            "AUS",
        ),
        ("HKG.Deaths_1x1 (1).txt", "Year Age Female Male\n2000 0 1 2\n", "HKG"),
    ],
)
def test_sister_databases_and_pooled_files(write, name, text, population):
    panel = read(write(name, text, "cp1252"))
    assert panel.deaths.sel(population=population).item() == 2


def test_limits_name_the_size_and_the_limit(folder, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("SWE.Deaths_1x1.txt", " " * 4096)
    for limit, value, source, message in [
        ("MAX_UNPACKED_BYTES", 1024, tmp_path / "big.zip", "unpacks to 4 KiB.*limit is 1 KiB"),
        ("MAX_FILE_BYTES", 200, folder, r"holds \d+ bytes.*limit is 200 bytes"),
        ("MAX_CELLS", 20, folder, r"\d+ cells, and the limit is 20"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(limits, limit, value)
            with pytest.raises(InputError, match=message):
                read(source)
    with pytest.raises(InputError, match=r"The forecast would need 1,024\.0 TiB"):
        limits.check_memory(2**50, "The forecast")


def test_importing_the_data_layer_is_light():
    code = (
        "import sys, bayesmort.data.inspection, bayesmort.data.life_tables;"
        "sys.exit(any(name in sys.modules for name in ('pymc', 'matplotlib', 'numba')))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
