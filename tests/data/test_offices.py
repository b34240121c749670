"""Any office's table, in each way that PxWeb and its like can lay it out or word it."""

import io
import itertools
import json
import re
import shlex
import zipfile

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from bayesmort.cli import main
from bayesmort.data import read
from bayesmort.data.errors import DataWarning, InputError
from bayesmort.data.labels import parse_age, parse_sex

AXES = {
    "region": ["North", "South"],
    "sex": ["men", "women"],
    "age": ["0 years", "1 year", "2+ years"],
    "year": ["2018", "2019"],
}
# No two cells are equal, and many could pass for years.
COUNTS = 1990.0 + np.arange(24).reshape(2, 2, 3, 2)
ARRANGEMENTS = [
    ("region age sex", "year"),
    ("region age", "sex year"),
    ("age", "region year sex"),
    ("year region sex", "age"),
    ("region year", "sex age"),
    ("sex year age", "region"),
    ("year age region sex", ""),
]


def assert_counts(path, quantity="deaths", counts=COUNTS, **options):
    panel = read(path, sex="male,female", **options)
    assert panel.country.values.tolist() == ["North", "North", "South", "South"]
    assert (*panel.year.values, *panel.age_width.values) == (2018, 2019, 1, 1, np.inf)
    np.testing.assert_array_equal(panel[quantity], counts.reshape(4, 3, 2).transpose(0, 2, 1))
    return panel


def arranged(stub, heading):
    """The labels of each row, those of each column, and the figures."""
    stub, heading = stub.split(), heading.split()
    rows, columns = ([*itertools.product(*map(AXES.get, own))] for own in (stub, heading))
    order = [list(AXES).index(name) for name in (*stub, *heading)]
    return rows, columns, COUNTS.transpose(order).reshape(len(rows), -1).astype(int).tolist()


def written_once(labels):
    """Each label only where it starts, as a spreadsheet has them."""
    return [
        [label if own[: i + 1] != before[: i + 1] else None for i, label in enumerate(own)]
        for before, own in zip([(), *labels], labels, strict=False)
    ]


def pxweb_csv(stub, heading, title="Deaths by region, age, sex and year", mark=";"):
    rows, columns, figures = arranged(stub, heading)
    lines = [[f'"{n}"' for n in (*stub.split(), *(" ".join(c) or "Deaths" for c in columns))]]
    lines += [
        [*(f'"{label}"' for label in row), *map(str, own)]
        for row, own in zip(rows, figures, strict=True)
    ]
    return f'"{title}"\n\n' + "".join(mark.join(line) + "\n" for line in lines)


def workbook(path, rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def pxweb_rows(stub, heading, title="Deaths by region, age, sex and year"):
    rows, columns, figures = arranged(stub, heading)
    top = [[None] * len(rows[0]) + [*own] for own in zip(*written_once(columns), strict=True)]
    body = [[*row, *own] for row, own in zip(written_once(rows), figures, strict=True)]
    return [[title], [], *top, *body, [], ["Latest update:"], ["20240222 08:00"], ["Units:"]]


def pc_axis(stub="region sex age", heading="year", more="", data=None):
    text = 'CHARSET="ANSI";\nCONTENTS="Deaths";\nTITLE="Deaths; by re"\n"gion";\nUNITS="number";\n'
    for keyword, names in (("STUB", stub), ("HEADING", heading)):
        text += f"{keyword}={json.dumps(names.split())[1:-1]};\n" if names else ""
    text += "".join(f'VALUES("{name}")={json.dumps(own)[1:-1]};\n' for name, own in AXES.items())
    data = data or "\n".join(" ".join(map(str, row)) for row in arranged(stub, heading)[2])
    return f"{text}{more}DATA=\n{data};\n"


def json_stat(**changes):
    dimensions = {}
    for name, labels in AXES.items():
        index = {f"c{i}": i for i in reversed(range(len(labels)))}
        category = {"index": index, "label": {code: labels[i] for code, i in index.items()}}
        dimensions[name.title()] = {"label": name, "category": category}
    dimensions["ContentsCode"] = {"label": "contents", "category": {"label": {"X1": "Deaths"}}}
    dataset = {"version": "2.0", "class": "dataset", "id": list(dimensions), "source": "An office"}
    dataset |= {"size": [*COUNTS.shape, 1], "dimension": dimensions}
    return dataset | {"value": COUNTS.ravel().tolist()} | changes


@pytest.mark.parametrize(("stub", "heading"), ARRANGEMENTS)
def test_every_arrangement_in_every_format(write, tmp_path, stub, heading):
    assert_counts(write("a.px", pc_axis(stub, heading)))
    assert_counts(write("a.csv", pxweb_csv(stub, heading)))
    if heading:
        assert_counts(workbook(tmp_path / "a.xlsx", pxweb_rows(stub, heading)))


@pytest.mark.parametrize("mark", [",", "\t", " "])
def test_pxwebs_other_delimiters(write, mark):
    assert_counts(write("a.csv", pxweb_csv("region age", "sex year", mark=mark)))


def test_codes_beside_labels_and_a_date_in_the_footer(tmp_path):
    rows = [["Population by region, age, sex and year"], [], [*[None] * 6, "2017", "2018"]]
    rows += [
        ["01", "North", "0", "0 years", "1", "men", 100, 120],
        [*[None] * 4, "2", "women", 1, 2],
    ]
    rows += [[None, None, "1", "1 year", "1", "men", 200, 240], [*[None] * 4, "2", "women", 3, 4]]
    rows += [[], ["The population is by the regions of 1 January."], ["Reference time:"]]
    panel = read(workbook(tmp_path / "a.xlsx", [*rows, ["31 December each year"]]))
    assert panel.exposure.to_series().to_dict() == {
        ("North", 2018, 0): 110,
        ("North", 2018, 1): 220,
    }


def test_an_error_in_a_workbook_is_a_missing_cell(tmp_path):
    rows = [["year", "age", "deaths"], [2018, 60, 1], [2018, 61, "#DIV/0!"], [2018, 62, 2]]
    np.testing.assert_array_equal(
        read(workbook(tmp_path / "a.xlsx", rows)).deaths, [[[1, np.nan, 2]]]
    )


def test_labels_that_head_groups_of_rows(tmp_path):
    rows = [["Defunciones por provincia, sexo y edad"], [], [None, 2018, 2019]]
    for place, counts in zip(AXES["region"], COUNTS.tolist(), strict=True):
        rows.append([place])
        for sex, own in zip(("Hombres", "Mujeres"), counts, strict=True):
            ages = ("Menos de 1 año", "1 año", "2 y más años")
            rows += [[f"  {sex}"], *([f"    {age}", *n] for age, n in zip(ages, own, strict=True))]
    assert_counts(workbook(tmp_path / "a.xlsx", rows))


def test_quantities_under_sexes_in_two_rows(write):
    text = ",,Males,,Females,\nYear,Age,Deaths,Exposure,Deaths,Exposure\n"
    panel = read(write("a.csv", f"{text}2018,60,1,20,3,40\n2018,61,5,60,7,80\n"), sex="female")
    assert [*panel.deaths.values.flat, *panel.exposure.values.flat] == [3, 7, 40, 80]


AGES = {
    (
        0,
        1,
    ): "Infant|On 1st year|Á 1. ári|Menores de un año|Moins d'un an|unter 1 Jahr|under one year"
    "|Age at time of death, under 1 year|Âge au moment du décès, moins de 1 an|Menos de 1 ano",
    (0, 15): "- 14|0 tot 15 jaar|Meno di 15 anni",
    (5, 5): "De 5 a 9 años|5 à 9 ans|5-9 år|5 bis 9 Jahre|5 bis unter 10 Jahre|5 tot en met 9 jaar",
    (85, np.inf): "85 y más años|85 años y más|85 ans ou plus|85 Jahre und mehr|85 anni e più|85 -"
    "|85+ år|85 år eller eldre|85 år og derover|85 jaar of ouder|85 e mais anos|85 lat i więcej"
    "|85 ára og eldri|85 a více|Age at time of death, 85 years and over",
    None: "Más de 85 años|over 85|3 meses|1-Tägige|-1|Under 28 days|Median age",
}


@pytest.mark.parametrize("age", AGES)
def test_ages_in_many_languages(age):
    assert {label: parse_age(label) for label in AGES[age].split("|")} == dict.fromkeys(
        AGES[age].split("|"), age
    )


def test_single_ages_and_sexes_in_many_languages():
    labels = "7 años", "7 ans", "7-Jährige", "7 år", "7 ára", "7 anni", "7 jaar", "7 lat", "De 7"
    assert {parse_age(label)[0] for label in labels} == {7}
    assert set(map(parse_sex, ("män", "Mænd", "Miehet", "Mężczyźni", "Men+", "Mann"))) == {"male"}
    assert set(map(parse_sex, ("kvinnor", "Konur", "Femmine", "Féminin", "Ženy"))) == {"female"}


def test_a_pc_axis_file_of_several_languages_is_read_in_english(write):
    own = (
        'LANGUAGE="el";\nCONTENTS="Умирания";\nSTUB="α","β","γ";\nHEADING="δ";\nVALUES("α")="ε";\n'
    )
    english = re.sub(r"(?m)^(?!DATA)([A-Z]+)", r"\1[en]", pc_axis())
    assert_counts(write("a.px", own + english))


@pytest.mark.parametrize(
    ("declared", "encoding"),
    [("windows-1257", "cp1257"), ("iso-8859-2", "iso8859-2"), ("windows-1257", "utf-8-sig")],
)
def test_the_code_page_is_the_declared_one_unless_it_was_saved_again(write, declared, encoding):
    text = pc_axis(more=f'CODEPAGE="{declared}";\n').replace("North", "Šč")
    assert read(write("a.px", text, encoding)).population[0] == "Šč"


def test_dots_are_missing_and_a_dash_is_none(write):
    counts = COUNTS.copy()
    counts.flat[:4] = 0, np.nan, np.nan, np.nan
    text = pc_axis().replace("1990 1991\n1992 1993", '"-" "."\n".." "......"')
    assert_counts(write("a.px", text), counts=counts)
    with pytest.warns(DataWarning, match="biased upwards"):
        read(write("a.px", f'DATASYMBOL2="Confidential";\n{text}'))
    text = pxweb_csv("region sex age", "year").replace("1990;1991", "-;.")
    assert_counts(write("a.csv", text.replace("1992;1993", '"..";....')), counts=counts)
    values = [None] * 4 + COUNTS.ravel().tolist()[4:]
    text = json.dumps(json_stat(value=values, status={"0": "-", "1": ".."}))
    assert_counts(write("a.json", text), counts=counts)


def test_rarer_forms_that_the_pc_axis_specification_allows(write):
    assert_counts(write("a.px", pc_axis(more='ATTRIBUTE-TEXT["sv"]="Status";')))
    summed = pc_axis().replace("DATA=\n1990", 'DATA=\n"......."')
    assert_counts(write("a.px", summed), counts=np.where(COUNTS == 1990, np.nan, COUNTS))
    quarters = 'TIMEVAL("year")=TLIST(Q1),"20181","20183";'
    people = pc_axis().replace('VALUES("year")="2018", "2019";', quarters)
    with pytest.warns(DataWarning, match="part of a year"):
        panel = read(write("a.px", people.replace("Deaths", "Population")))
    np.testing.assert_array_equal(panel.exposure[:, 0], COUNTS[:, 0, :, 1])


@pytest.mark.parametrize("unit", ["tūkst.", "‰", "por mil habitantes"])
def test_a_unit_that_is_not_understood_is_named(write, unit):
    with pytest.warns(DataWarning, match=f"the unit '{unit}'"):
        read(write("a.px", pc_axis().replace("number", unit)))


def test_a_place_that_is_spelt_in_two_ways_is_named(write):
    text = pxweb_csv("region sex age", "year").replace("North", "Nörth", 1)
    assert "different populations: Nörth, North" in read(write("a.csv", text)).attrs["notes"]


def test_a_note_on_the_whole_table_is_heeded(write):
    note = "Age at the end of the year."
    files = {"a.px": pc_axis(more=f'NOTEX="{note}";'), "a.json": json.dumps(json_stat(note=[note]))}
    for name, text in files.items():
        with pytest.warns(DataWarning, match="the age reached"):
            read(write(name, text))


def test_one_value_does_not_stand_for_all_as_one_status_does(write):
    assert_counts(write("a.json", json.dumps(json_stat(status=["e"]))))
    with pytest.raises(InputError, match="for 24 cells"):
        read(write("a.json", json.dumps(json_stat(value=[7]))))


def test_rows_that_keys_leave_out_are_zeros(write):
    keys = (
        'CODES("sex")="1","2";\nKEYS("region")=VALUES;\nKEYS("sex")=CODES;\nKEYS("age")=VALUES;\n'
    )
    counts = np.zeros_like(COUNTS)
    counts[1, 0, 2] = 7, 8
    text = pc_axis(more=keys, data='"South","1","2+ years",7 8')
    assert_counts(write("a.px", text), counts=counts)


def test_each_content_has_its_own_unit_and_date(write):
    text = 'STUB="ålder";HEADING="innehåll","år";VALUES("ålder")="60 år","61 år","totalt ålder";'
    text += 'VALUES("innehåll")="Döda","Folkmängd","Folkökning";CONTVARIABLE="innehåll";'
    text += 'TIMEVAL("år")=TLIST(A1),"2018","2019";UNITS("Folkmängd")="1000 personer";'
    text += 'REFPERIOD("Folkmängd")="31 december";DATA=5 6 1.125 1.375 9 9 7 8 2 3 9 9 '
    panel = read(write("a.px", f"{text}12 14 3.125 4.375 18 18;")).sel(year=2019)
    assert [*panel.deaths.values.flat, *panel.exposure.values.flat] == [6, 8, 1250, 2500]
    assert panel.attrs["sex"] == "total"


def test_json_stat_of_each_version_dense_or_sparse(write):
    new = json_stat()
    assert assert_counts(write("a.json", json.dumps(new))).attrs["source"] == "An office"
    sparse = json_stat(value=dict(reversed(list(enumerate(new["value"])))))
    collection = {"class": "collection", "link": {"item": [sparse]}}
    assert_counts(write("a.json", json.dumps(collection, indent=1), "utf-8-sig"))
    layout = new["dimension"] | {"id": new["id"], "size": new["size"]}
    assert_counts(write("a.txt", json.dumps({"x": {"dimension": layout, "value": new["value"]}})))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.px", pc_axis()[:-8], "should have 24 values"),
        ("a.px", pc_axis()[:-3], "cut short"),
        ("a.px", pc_axis().replace("number", "per 1,000"), "not in numbers"),
        ("a.px", pc_axis()[:90], "after line 5"),
        ("a.px", pc_axis().replace('VALUES("sex")', 'CODES("sex")'), "no VALUES for 'sex'"),
        ("a.px", pc_axis().replace('"2019"', '"2019M01"'), "the year '2019M01'"),
        ("a.px", pc_axis().replace('"region",', '"region",' * 25), "limit is 50,000,000"),
        ("a.json", json.dumps(json_stat(size=[9000] * 5, value={})), "limit is 50,000,000"),
        ("a.json", json.dumps(json_stat(size=[np.inf] * 5)), "damaged"),
        ("a.json", json.dumps(json_stat(value=[1, 2])), "2 values for 24 cells"),
        ("a.json", json.dumps(json_stat())[:-9], "damaged"),
        ("a.json", '{"dimension":' + "[" * 100_000, "damaged"),
        ("a.json", '{"columns": [], "data": []}', "save as JSON-stat2"),
        ("a.csv", pxweb_csv("region age", "sex year")[:-7], "cut short"),
        ("a.csv", pxweb_csv("region age", "sex year") + '"South";"3";1;2;3;4;5\n', "header has 6"),
    ],
    ids=range(15),
)
def test_damaged_and_oversized_files(write, name, text, message):
    with pytest.raises(InputError, match=message):
        read(write(name, text))


def by(name, *labels, title="Deaths"):
    rows = [f"North,{label},{age},{i}0\n" for i, label in enumerate(labels, 1) for age in (60, 61)]
    return f"{title}\nregion,{name},age,2018\n{''.join(rows)}"


def test_a_further_dimension_gives_its_total_or_its_sum(write):
    assert read(write("a.csv", by("cause", "Cancer", "All causes", "All other"))).deaths.max() == 20
    with pytest.warns(DataWarning, match="Added up .* 'marital status': single, married"):
        assert read(write("a.csv", by("marital status", "single", "married"))).deaths.max() == 30
    text = 'CONTENTS="Deaths";STUB="kind","age";HEADING="year";VALUES("kind")="A","Whole","B";'
    text += 'VALUES("age")="60";VALUES("year")="2018";ELIMINATION("kind")='
    assert read(write("a.px", f'{text}"Whole";DATA=1 5 2;')).deaths.item() == 5
    with pytest.warns(DataWarning, match="Added up"):
        assert read(write("a.px", f"{text}YES;DATA=1 5 2;")).deaths.item() == 8


def statistics_canada(heading, rows):
    columns = f"REF_DATE,GEO,DGUID,{heading},UOM,SCALAR_FACTOR,VECTOR,VALUE,STATUS\n"
    return columns + "".join(f"{row}\n" for row in rows)


def test_statistics_canadas_zips(write):
    dead = {"all ages": 9, "under 1 year": 2, "1 to 2 years": 3, "3 years and over": 4}
    deaths = statistics_canada(
        "Age at time of death,Sex,Characteristics",
        (
            f'2018,"North, place of residence",X,"Age at death, {age}",Males,{what},v{n},{n},'
            for age, n in (dead | {"not stated": 0}).items()
            for what in ("Number of deaths,Number,units", '"Mortality rate per 1,000",Rate,units')
        ),
    )
    alive = {"All ages": 1.5, "0 to 2 years": 0.6, "0 years": 0.1, "1 year": 0.2, "2 years": 0.3}
    alive |= {"3 years": 0.4, "4 years and over": 0.5, "2 years and over": 1.2, "Median age": 3}
    people = statistics_canada(
        "Gender,Age group",
        (f"2018,North,X,Men+,{age},Persons,thousands,v{n},{n}," for age, n in alive.items()),
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("17100005.csv", people)
        archive.writestr(
            "17100005_MetaData.csv", '"Cube Title",Id\n"Population on July 1, all",1\n'
        )
    panel = read(write("13100710.csv", deaths), write("17100005-eng.zip", content.getvalue()))
    assert (*panel.population.values, *panel.age_width.values) == ("North", 1, 2, np.inf)
    assert [*panel.deaths.values.flat, *panel.exposure.values.flat] == [2, 3, 4, 100, 500, 900]
    with pytest.warns(DataWarning, match="Suppressed"):
        read(write("a.csv", deaths.replace("v3,3,", "v3,,x")))
    assert read(write("a.csv", deaths.replace("Number,units", "Number,tens"))).deaths.sum() == 90


def test_spains_levels_of_place_dates_and_thousands(write):
    rows = [
        f"Total Nacional;{place};Hombres;{age};1 de {month} de 2018;{n}.{k}17\n"
        for n, place in enumerate((";", "01 Norte;", "01 Norte;04 Tarn"), 1)
        for age in ("Todas las edades", "0 años", "1 y más años")
        for k, month in enumerate(("enero", "julio"))
    ]
    header = "Total Nacional;Comunidades Autónomas;Provincias;Sexo;Edad simple;Periodo;Total\n"
    panel = read(write("población.csv", header + "".join(rows), "cp1252"))
    expected = {"Total Nacional": 1117, "01 Norte": 2117, "04 Tarn": 3117}
    assert panel.exposure.sel(year=2018, age=0).to_series().to_dict() == expected


@pytest.mark.parametrize(("last", "total"), [("102+", 60), ("102", 60)])
def test_people_above_the_deaths_open_age_are_added_up(write, last, total):
    deaths = write("deaths.csv", "age,2018\n99,1\n100+,2\n")
    people = write("exposure.csv", f"age,2018\n99,5\n100,10\n101,20\n{last},30\n")
    assert read(deaths, people).exposure.values.tolist() == [[[5, total]]]


def test_a_sum_that_lacks_some_ages_is_missing(write):
    deaths = write("deaths.csv", "age,2018\n60-61,1\n62+,2\n")
    people = write("exposure.csv", "age,2018\n60,5\n62,10\n63,20\n")
    assert read(deaths, people).exposure.isnull().all()


@pytest.mark.parametrize(
    ("title", "doubt"),
    [
        ("Deaths by region, age (at the end of the year), sex and year", "half a year"),
        ("Overledenen; leeftijd (op 31 december)", "half a year"),
        ("Deaths by age and sex (Annual-Jun)", "do not end in December"),
        ("Deaths from cancer", "only some causes"),
    ],
)
def test_a_title_that_puts_the_deaths_in_doubt(write, title, doubt):
    with pytest.warns(DataWarning, match=doubt):
        read(write("a.csv", pxweb_csv("region age sex", "year", title)))


def test_a_note_can_say_that_the_age_is_the_one_reached(write):
    note = "Age refers to age attained by the end of the year."
    dataset = json_stat()
    dataset["dimension"]["Age"]["note"] = [note]
    texts = {"a.px": pc_axis(more=f'NOTE("age")="{note}";'), "a.json": json.dumps(dataset)}
    for name, text in texts.items():
        with pytest.warns(DataWarning, match="half a year"):
            read(write(name, text))


def long_csv(headings, labels=AXES, line=",".join):
    rows = zip(itertools.product(*labels.values()), COUNTS.flat, strict=True)
    return f"{headings}\n" + "".join(f"{line(row)},{count:.0f}\n" for row, count in rows)


@pytest.mark.parametrize(
    ("mark", "headings"),
    [
        (" ", "region,sex,age,year,Deaths"),
        (" - ", "region,Kon - sex,Alder - age,Period of registration,Nombre de décès"),
        (": ", "region,SEX: Sex,AGE: Age,TIME_PERIOD: Time Period,Deaths"),
    ],
)
def test_codes_before_the_labels(write, mark, headings):
    coded = {name: [f"00{i}{mark}{own}" for i, own in enumerate(AXES[name])] for name in AXES}
    assert_counts(write("a.csv", long_csv(headings, AXES | {n: coded[n] for n in ("sex", "age")})))


def test_a_cross_table_that_was_edited(write):
    text = pxweb_csv("region age", "sex year").replace('2019"\n', '2019";"Remark"\n', 1)
    assert_counts(write("a.csv", re.sub(r"(?m)(\d)$", r"\1;checked \1", text)))
    text = '"",2018,"",2019,""\n\n" ",Male,Female,Male,Female\nInfant,1,2,3,4\n1 year,5,6,7,8\n'
    assert read(write("deaths.csv", text)).deaths.values.tolist() == [[[1, 5], [3, 7]]]
    with pytest.warns(DataWarning, match="not as thousands"):
        read(write("a.csv", "Year,Age,Mid-year population\n2018,0,5.217\n2018,1,5.100\n"))


def test_a_total_of_several_words_in_joined_headings(write):
    sexes = ("Both sexes", "Males", "Females")
    headings = "".join(f';"{year} {sex} Deaths in all"' for year in (2018, 2019) for sex in sexes)
    path = write("a.csv", f'"Deaths"\n\n"Age"{headings}\n"0";3;1;2;7;3;4\n"1";9;4;5;13;6;7\n')
    assert read(path, sex="total").deaths.values.tolist() == [[[3, 9], [7, 13]]]
    assert read(path, sex="female").deaths.values.tolist() == [[[2, 5], [4, 7]]]


def test_a_growth_beside_the_people_is_not_added_to_them(write):
    rows = itertools.product(("ogifta", "gifta"), (60, 61), ("Folkmängd,50", "Folkökning,7"))
    text = "civilstånd,år,ålder,tabellinnehåll,Medelfolkmängd\n"
    text += "".join(f"{status},2018,{age},{count}\n" for status, age, count in rows)
    with pytest.warns(DataWarning, match="Added up"):
        assert read(write("a.csv", text)).exposure.values.tolist() == [[[100, 100]]]


def test_duplicates_are_not_added_up_with_the_categories(write):
    text = by("marital status", "single", "married") + "North,single,60,10\n"
    with pytest.raises(InputError, match="duplicate"):
        read(write("a.csv", text))


def test_a_demographic_balance_gives_deaths_and_people(write):
    text = '"Demografische Bilanz"\n\n"Jahr","Alter","Bestand am 1. Januar","Todesfall",'
    text += '"Bestand am 31. Dezember"\n"2018","60 Jahre",100,3,120\n"2019","60 Jahre",120,4,150\n'
    with pytest.warns(DataWarning, match="age reached"):
        panel = read(write("a.csv", text)).sel(year=2018)
    assert (panel.deaths.item(), panel.exposure.item()) == (3, 110)


def test_people_by_quarter_give_those_of_july(write):
    rows = (f"{age} år;2018K{k};{age}.00{k}\n" for age in (60, 61) for k in (1, 2, 3, 4))
    path = write("FOLK.csv", "ALDER;TID;INDHOLD\n" + "".join(rows))
    with pytest.warns(DataWarning, match="first day"):
        panel = read(path, sheets={"population": "FOLK"})
    assert panel.exposure.values.tolist() == [[[60003, 61003]]]
    with pytest.raises(InputError, match="the year '2018K1'"):
        read(path, sheets={"deaths": "FOLK"})


def test_years_that_are_given_as_a_span_or_in_the_title(write):
    text = pc_axis().replace(
        'VALUES("year")="2018", "2019"', 'TIMEVAL("year")=TLIST(A1,"2018"-"2019")'
    )
    assert "TLIST" in text
    assert_counts(write("a.px", text.removesuffix(";\n") + "\n"))
    one = 'CONTENTS="Defunciones. Año 2019";STUB="Edad";VALUES("Edad")="0 años","1 año";DATA=5 6;'
    assert read(write("a.px", one)).deaths.sel(year=2019).values.tolist() == [[5, 6]]


def test_statistics_canadas_table_as_displayed(write):
    text = '"Population on July 1 1 2"\n\n"Geography","North",\n"Gender 4","Women+",\n'
    text += '"Age group 3 5","2018","2019"\n,"Persons",\n"0 years","1,200","1,300"\n'
    panel = read(write("a.csv", f'{text}"1 year","1,400","1,500"\n\nFootnotes:\n1,"Final."\n'))
    assert (panel.attrs["sex"], panel.exposure.sel(population="North").sum()) == ("female", 5400)


@pytest.mark.parametrize(
    ("name", "text", "total"),
    [
        ("a.csv", by("kind of place", "town", "country"), 60),
        ("a.csv", by("sex", "H", "M").replace("region", "area"), 20),
        ("a.csv", by("sex", "0", "1", "2"), 40),
        ("a 1.csv", by("sex", "men", title="Table 7"), 20),
        ("a.px", pc_axis().replace("Deaths", "Умирания"), COUNTS[:, 0].sum()),
        ("a.csv", by("sex", "HM", "H", "M"), 40),
        ("a.csv", "Alder,Tid,ContentsCode,TAB9\n60,2018,BE01,3\n61,2018,BE01,4\n", 7),
        ("a.csv", "year,age,deaths,Dx\n2018,60,1,2\n", 1),
        ("a.tsv", "sex,age,geo\\TIME_PERIOD\t2018\nM,Y1,XA\t4\n", 4),
    ],
    ids=range(9),
)
def test_the_option_in_a_refusal_reads_the_file(write, capsys, name, text, total):
    path = str(write(name, text))
    with pytest.raises(InputError) as refusal:
        read(path)
    options = re.findall(r"--[\w-]+ (?:'[^']+'|\S+=\S*\w)", str(refusal.value))
    assert options
    for option in (own for own in options if not re.search("exposure=|sheets '?population=", own)):
        assert main(["inspect", path, "--csv", *shlex.split(option)]) == 0
        assert pd.read_csv(io.StringIO(capsys.readouterr().out)).deaths.sum() == total


def test_files_are_named_as_sheets_are(write, tmp_path):
    deaths = write("1.csv", pxweb_csv("region age", "sex year", "Table 1"))
    people = workbook(tmp_path / "2.xlsx", pxweb_rows("region age", "sex year", "Table 2"))
    sheets = {"deaths": "1.csv", "exposure": "2.xlsx"}
    assert_counts([deaths, people], "exposure", sheets=sheets)
    book = Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Dx")  # a sheet's name comes before its file's
    sheet.append(["age", 2018, 2019])
    sheet.append([60, 1, 2])
    book.save(tmp_path / "Dx.xlsx")
    assert read(tmp_path / "Dx.xlsx", sheets={"deaths": "Dx"}).deaths.sum() == 3
    with pytest.raises(InputError, match=r"names '3\.csv'"):
        read(deaths, sheets={"deaths": "1.csv", "exposure": "3.csv"})
