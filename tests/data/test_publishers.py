import csv
import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

from bayesmort.cli import main
from bayesmort.data import read
from bayesmort.data.errors import DataWarning, InputError

FILES = Path(__file__).parent / "files" / "offices"
# Every set of files has these males, for 2018-2019 and the ages 0, 1 and 2+.
DEATHS = np.array([[40, 12, 1900], [42, 14, 1902]])
ON_1_JANUARY = np.array([[5000, 5100, 90000], [5200, 5300, 90200], [5600, 5700, 90600]])
EXPOSURE = np.array([[5100, 5200, 90100], [5400, 5500, 90400]])
SETS = {
    "wonder.txt": "Norvale",
    "wonder.csv": "Norvale",
    "estat_*": "XA",
    "sdmx-1-*": "XA",
    "sdmx-2-*": "XA",
    "sdmx-labels-*": "Norvale",
    "genesis-[dp]*": "Norvale",
    "genesis-2024-*": "Norvale",
    "genesis-flat-*": "Norvale",
    "WPP2020_[DP][eo]*[se]BySingle*": "Norvale",
    "WPP2020_[DP][eo]*[sy]BySingle*": "Norvale",
    "unpopulation_*": "Norvale",
}


def text_of(name):
    old = name in ("genesis-deaths.csv", "genesis-population.csv")
    return (FILES / name).read_text("cp1252" if old else "utf-8")


def rows_of(path):
    text = text_of(path.name)
    delimiter = "\t" if "\t" in text else ";" if "genesis" in path.name else ","
    return list(csv.reader(io.StringIO(text), delimiter=delimiter))


def as_published(path, folder):
    return path


def gzipped(path, folder):
    (target := folder / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    return target


def saved_by_excel_as_csv(path, folder):
    rows = rows_of(path)
    width = max(map(len, rows))
    with (target := folder / f"{path.stem}.csv").open("w", encoding="utf-8-sig", newline="") as out:
        csv.writer(out).writerows([*row, *[""] * (width - len(row))] for row in rows)
    return target


def saved_as_workbook(path, folder):
    book = Workbook()
    for row in rows_of(path):
        book.active.append([int(cell) if cell.strip().isdigit() else cell or None for cell in row])
    book.save(target := folder / f"{path.stem}.xlsx")
    return target


@pytest.mark.parametrize("save", [as_published, gzipped, saved_by_excel_as_csv, saved_as_workbook])
@pytest.mark.parametrize("pattern", SETS)
def test_each_layout_gives_the_same_panel(tmp_path, pattern, save):
    panel = read([save(path, tmp_path) for path in FILES.glob(pattern)], sex=["male", "female"])
    assert panel.population.values.tolist() == [f"{SETS[pattern]} {s}" for s in ("male", "female")]
    assert panel.age_width.values.tolist() == [1, 1, np.inf]
    assert panel.year[-1] == 2019
    panel = panel.sel(year=[2018, 2019])
    np.testing.assert_array_equal(panel.deaths, [DEATHS, DEATHS - 1])
    np.testing.assert_array_equal(panel.exposure, [EXPOSURE, EXPOSURE + 10])
    assert panel.attrs["source"]


@pytest.fixture
def edited(write):
    def edit(name, *changes):
        text = text_of(name)
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        return write(name, text)

    return edit


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("wonder.txt", '"1"\t12\t', '"1"\tSuppressed\t'),
        ("estat_demo_magec.tsv", "\t12 ", "\t: c"),
        ("sdmx-1-demo_magec.csv", "2018,12,,", "2018,,,C"),
        ("genesis-deaths.csv", "Jährige;12;", "Jährige;.;"),
    ],
)
def test_a_suppressed_count_is_missing_and_warned_of(edited, name, old, new):
    path = edited(name, (old, new))
    with pytest.warns(DataWarning, match="biased upwards"):
        deaths = read(path).deaths.sel(year=2018)[0]
    np.testing.assert_array_equal(deaths[:2], [40, np.nan])
    assert deaths[-1] == 1900
    assert read(path, sex="female").deaths.sel(year=2018, age=1) == 11


def test_wonder_takes_sex_and_place_from_the_query(write):
    table = '"Notes"\t"Year"\t"Year Code"\t"Ten-Year Age Groups"\t"Ten-Year Age Groups Code"\t'
    table += 'Deaths\tPopulation\n\t"2018"\t"2018"\t"< 1 year"\t"1"\t20\t900\n'
    table += '\t"2018"\t"2018"\t"1-4 years"\t"1-4"\t10\t3600\n"---"\n"Query Parameters:"\n'
    paths = [
        write(f"{number}.txt", f'{table}"Gender: {sex}"\n"States: Norvale (98)"\n')
        for number, sex in enumerate(("Female", "Male"))
    ]
    panel = read(paths, sex="male,female")
    assert panel.population.values.tolist() == ["Norvale male", "Norvale female"]
    assert panel.age.values.tolist() == [0, 1]
    assert read(write("all.txt", table)).attrs["sex"] == "total"


@pytest.mark.parametrize(
    ("old", "new", "message", "last_year"),
    [
        ('"2019"\t"2019"', '"2019 (provisional and partial)"\t"2019"', "not a whole year", 2018),
        ('"Show Totals', '"ICD-10 Codes: C00-C97"\n"Show Totals', "not count all deaths", 2019),
        ('"2018"\t"Male"\t"M"\t"1 year"', '"2018"\t"Male"\t"M"\t', "lacks some rows", 2019),
    ],
)
def test_wonder_warns_of_what_would_bias_the_rates(edited, old, new, message, last_year):
    with pytest.warns(DataWarning, match=message):
        assert read(edited("wonder.txt", (old, new))).year[-1] == last_year


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("wonder.txt", '"State"\t"State Code"', '"Month"\t"Month Code"', "by month"),
        ("wonder.txt", '"Year"\t"Year Code"', '"Race"\t"Race Code"', "both year and age"),
        ("sdmx-1-demo_magec.csv", "MAGEC", "MAGER", "demo_mager, which cannot be used"),
        ("sdmx-1-demo_magec.csv", ",NR,", ",PC,", "the unit 'PC'"),
        ("estat_demo_magec.tsv", "1899 \t1901 bp\n", "18", "cut short"),
        ("genesis-population.csv", "31.12.2017", "09.05.2017", "not a year or a 31 December"),
        ("genesis-deaths.csv", "1-Jährige", "1-Tägige", "the age '1-Tägige'"),
        ("e0F.txt", "2018\t2019\tlast", "2010-2015\t2015-2020\tlast", "five-year periods"),
    ],
)
def test_downloads_of_no_use_say_why(edited, name, old, new, message):
    with pytest.raises(InputError, match=message):
        read(edited(name, (old, new)))


def eurostat(*rows, years=(2018, 2019, 2020), key="sex,age,geo"):
    lines = [f"{key}\\TIME_PERIOD {' '.join(map(str, years))}", *rows]
    return "".join(line.replace(" ", "\t") + "\n" for line in lines)


def test_y_open_starts_where_each_countrys_year_stops(write):
    rows = ["M,Y_LT1,XA 1 1 1", "M,Y1,XA 2 2 2", "M,Y2,XA : 3 3", "M,Y_OPEN,XA 70 40 50"]
    rows += ["M,Y_LT1,XB 5 5 5", "M,Y1,XB 6 6 6", "M,Y_OPEN,XB 80 80 80"]
    path = write("demo_magec.tsv", eurostat(*rows))
    both = read(path)
    assert both.age_width.values.tolist() == [1, 1, np.inf]
    np.testing.assert_array_equal(both.deaths.sel(age=2), [[70, 43, 53], [80, 80, 80]])
    with pytest.warns(DataWarning, match=r"XA in 2018, demo_magec.tsv ends with 2\+"):
        alone = read(path, populations="XA")
    np.testing.assert_array_equal(alone.deaths[0, :2], [[1, 2, np.nan, np.nan], [1, 2, 3, 40]])
    assert read(path, populations="XA", years=(2018, 2018)).deaths[0, 0, -1] == 70


def test_y_open_is_checked_against_the_total(write):
    rows = ["M,Y_LT1,XA 1 1 1", "M,Y1,XA 2 2 2", "M,Y_OPEN,XA 40 40 40"]
    with pytest.warns(DataWarning, match="left out of the download"):
        read(write("demo_magec.tsv", eurostat(*rows, "M,TOTAL,XA 900 900 900")))
    path = write("demo_magec.tsv", eurostat(*rows, "M,Y2,XA : 90 90", "M,TOTAL,XA 133 133 133"))
    np.testing.assert_array_equal(read(path).deaths[0, 0], [1, 2, np.nan, np.nan])


def test_eurostats_other_datasets(write):
    groups = ["Y_LT5,XA 1 1 1", "Y5-9,XA 2 2 :", "Y_GE5,XA 9 9 9", "Y_GE10,XA 7 7 :"]
    with pytest.warns(DataWarning, match="ends with 5"):
        panel = read(write("deaths.tsv", eurostat(*groups, key="age,geo")))
    np.testing.assert_array_equal(panel.deaths[0, 0], [1, 2, 7])
    rows = ["NAT,Y1,XA 1 1 1", "TOTAL,Y1,XA 4 4 4"]
    assert read(write("demo_maczc.tsv", eurostat(*rows, key="citizen,age,geo"))).deaths.sum() == 12
    rows = ["YR,F,Y1,XA 80.1 80.2 80.3", "YR,F,Y_LT1,XA 80.9 81.0 81.1"]
    panel = read(write("download.tsv", eurostat(*rows, key="unit,sex,age,geo")))
    assert panel.e0.values.tolist() == [[80.9, 81.0, 81.1]]
    with pytest.raises(InputError, match="does not say what it counts"):
        read(write("download.tsv", eurostat("M,Y1,XA 1 1 1")))


def genesis_states(what, *rows):
    title = f"GENESIS-Tabelle: 12411-0012\n{what}: Bundesländer, Stichtag, Altersjahre;;;\n"
    return f"{title}{what} (Anzahl);;;\n;;Bundesländer;Bundesländer\n" + "\n".join(rows) + "\n"


def test_genesis_regions_are_populations_and_a_total_is_no_one_sex(write):
    rows = [f"31.12.{year};unter 1 Jahr;{n};{2 * n}" for year, n in ((2017, 5000), (2018, 5200))]
    people = write("people.csv", genesis_states("Bevölkerung", ";;Norvale;Tarn", *rows))
    assert read(people).exposure.values.tolist() == [[[5100]], [[10200]]]
    options = {"populations": "Norvale", "ages": (0, 0), "years": (2018, 2018)}
    panel = read(FILES / "genesis-deaths.csv", people, **options)
    assert (panel.attrs["sex"], panel.deaths.item(), panel.exposure.item()) == ("total", 79, 5100)
    with pytest.warns(DataWarning, match="only for --sex total"):
        assert read(FILES / "genesis-deaths.csv", people, sex="male").exposure.isnull().all()


def test_west_germanys_population_does_not_meet_all_germanys_deaths(edited):
    years = [(f"31.12.{2017 + i}", f"31.12.{1989 + i}") for i in range(3)]
    path = edited("genesis-population.csv", ("Norvale", "Deutschland"), *years)
    with pytest.warns(DataWarning, match="West Germany"):
        assert read(path).year.values.tolist() == [1991]


def test_the_wpp_packages_tables(write):
    panel = read(FILES / "e0F.txt")
    assert (panel.attrs["sex"], *panel.population.values) == ("female", "Outer Isles", "Norvale")
    assert panel.e0.values.tolist() == [[70.125, 70.5], [81.25, 81.375]]
    differing = write(
        "e0M1.txt", text_of("e0F.txt").replace("904\tOuter Isles\t70", "904\tOuter Isles\t60")
    )
    assert read(differing).population[1] == "Outer Isles (904)"
    header = "country_code\tname\tage\t2018\t2019\n"
    people = write("popM1.txt", f"{header}11\tNorvale\t99\t5\t5.2\n11\tNorvale\t100\t1\t3\n")
    rates = write("mxM1.txt", f"{header}11\tNorvale\t99\t0.4\t0.5\n11\tNorvale\t100\t0.5\t0.6\n")
    panel = read(people, rates).sel(year=2019)
    np.testing.assert_allclose(panel.deaths[0], [0.5 * 5100, 0.6 * 2000])
    assert panel.age_width[-1] == np.inf


def test_the_uns_workbook_gives_its_estimates(tmp_path):
    book = Workbook()
    book.active.title = "Estimates"
    place = "Region, subregion, country or area *"
    for sheet, year in ((book.active, 2023), (book.create_sheet("Medium variant"), 2024)):
        sheet.append(["World Population Prospects 2024"])
        sheet.append(["File MORT/01-2: Male deaths by single age, region and country (thousands)"])
        sheet.append(["Index", "Variant", place, "Location code", "Type", "Year", 99, "100+"])
        variant = sheet.title.split()[0]
        sheet.append([1, variant, "Regions", 1828, "Label/Separator", None, "...", "..."])
        sheet.append([2, variant, "Norvale", 11, "Country/Area", year, 0.125, 0.2])
    book.save(path := tmp_path / "WPP2024_MORT_F01_2_DEATHS_SINGLE_AGE_MALE.xlsx")
    panel = read(path)
    assert (panel.attrs["sex"], panel.year.item()) == ("male", 2023)
    assert panel.deaths.sel(population="Norvale").values.tolist() == [[125, 200]]


def people_table(heading, first_year):
    rows = [
        f"{first_year + t},{age},{ON_1_JANUARY[t, x]}\n"
        for t in range(3)
        for x, age in enumerate(("0", "1", "2+"))
    ]
    return f"year,age,{heading}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("heading", "first_year", "options"),
    [
        ("Population on 1 January", 2018, {}),
        ("population (31 December)", 2017, {}),
        ("population", 2018, {"population_date": "1-january"}),
        ("pop", 2017, {"population_date": "31 Dec"}),
        ("N", 2018, {"population_date": "1-january", "columns": {"exposure": "N"}}),
    ],
)
def test_counts_at_new_year_become_exposures(write, heading, first_year, options):
    panel = read(write("x.csv", people_table(heading, first_year)), **options)
    assert panel.year.values.tolist() == [2018, 2019]
    np.testing.assert_array_equal(panel.exposure[0], EXPOSURE)
    assert "mean of its count" in panel.attrs["notes"]


def test_an_assumed_date_is_stated_with_the_way_to_change_it(write, capsys):
    path = write("x.csv", people_table("population", 2018))
    with pytest.warns(DataWarning, match="taken as mid-year.*--population-date 1-january"):
        np.testing.assert_array_equal(read(path).exposure[0], ON_1_JANUARY)
    assert main(["inspect", str(path), "--csv", "--population-date", "1-january"]) == 0
    assert "2019,2+,,90400" in capsys.readouterr().out
    with pytest.raises(InputError, match="says 1-january"):
        read(FILES / "estat_demo_pjan.tsv", population_date="mid-year")
    with pytest.raises(InputError, match="takes 1-january"):
        read(path, population_date="spring")


def test_eurostat_headings_that_lack_a_label_are_refused(tmp_path):
    (path := tmp_path / "demo_pjan.csv").write_text(
        "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,age,Age class,geo,TIME_PERIOD,Time,OBS_VALUE\n"
        "dataflow,ESTAT:DEMO_PJAN(1.0),Invented,Y1,1 year,XA,2019,,5\n"
    )
    with pytest.raises(InputError, match="pair each code with a label"):
        read(path)
