"""One list of members written in many ways: the clean pensions, or a message that names why not."""

import datetime as dt
import random
import warnings

import numpy as np
import openpyxl
import pytest

import bayesmort as bm
from bayesmort.valuation.members.reader import read_members

TODAY = dt.date(2020, 1, 1)
LIVES = [("M", 66, 9360), ("F", 77, 12480), ("M", 85, 18720), ("F", 71, 6240)]

# By what a yearly amount is divided. The later words of each are in no list of ours.
UNITS = {
    1: ["p.a.", "per year", "jährlich", "annual, paid monthly", "årlig", "rocznie", "年額"],
    4: ["quarterly", "per kwartaal", "trimestral", "neljännesvuosittain", "kvartalsvis"],
    12: ["monthly", "pcm", "monatlich", "par mois", "månedlig", "miesięcznie", "в месяц", "aylık"],
    13: ["4-weekly", "lunar", "vierwekelijks"],
    26: ["fortnightly", "bi-weekly", "quinzenal", "14-tägig"],
    52: ["per week", "wöchentlich", "viikossa", "settimanale"],
    1000: ["£000", "kEUR", "in Tsd.", "tys. zł", "tuhatta", "千円"],
}
STATUSES = [
    ("Status", "Pensioner", "Deceased"),
    ("Member status", "In payment", "Transferred out"),
    ("Status", "Rentner", "verstorben"),
    ("Status", "1", "9"),
    ("Status", "aktiivinen", "kuollut"),
    ("Stan", "żyje", "zmarł"),
    ("Section", "Main", "Deceased"),
    ("Deceased", "N", "Y"),
    ("Date of death", "", "2019-05-01"),
    ("Dødsdato", "", "01.05.2019"),
    ("Notes", "", "died in May"),
]


def outcome(path, **options):
    """The members as read, or None; and all that was said of them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = read_members(path, TODAY, **options).table
        except bm.InputError as error:
            return None, str(error)
    return table, " ".join(str(one.message) for one in caught)


def written(rng):
    """A file's text, and for each thing in it that may move money, the words that would name it."""
    divisor = rng.choice(list(UNITS))
    unit, place = (
        rng.choice(UNITS[divisor]),
        rng.choice(["heading", "words", "title", "note", "column"]),
    )
    if rng.random() < 0.2:  # a language that nobody knows
        unit = "".join(rng.choices("bdgklrstvzæøüğ", k=7))
    word = rng.choice(["Pension", "PENSION", "Rente", "Annuity", "Gross pension"])
    heading = {"heading": f"{word} ({unit})", "words": f"{word} {unit}"}.get(place, word)
    sexes = dict(zip("MF", rng.choice(["MF", "HF", "MV", ("Male", "female")]), strict=True))
    in_months = rng.random() < 0.2
    rows = [["Gender", "Age (months)" if in_months else "Age", heading]]
    rows += [
        [sexes[s], age * (12 if in_months else 1), f"{p / divisor:.2f}"] for s, age, p in LIVES
    ]
    names = [unit]
    if place == "column":
        names.append(rng.choice(["Frequency", "Unit", "Maksuväli"]))
        rows = [[*row, unit if n else names[-1]] for n, row in enumerate(rows)]
    if rng.random() < 0.5:
        title, alive, gone = rng.choice(STATUSES)
        rows = [[*row, alive if n else title] for n, row in enumerate(rows)]
        rows.insert(rng.randrange(1, 6), [*rows[1][:2], "777.00", *rows[1][3:-1], gone])
    else:
        title = None
    order = rng.sample(range(len(rows[0])), len(rows[0]))
    lines = [
        ";".join(str(row[n]).replace(".", ",") if n == 2 and k else str(row[n]) for n in order)
        for k, row in enumerate(rows)
    ]
    remark = rng.choice(["Amounts: {}", "All pensions are {}", "Members at 1 January 2020 ({})"])
    lines = (
        [remark.format(unit)] * (place == "title")
        + lines
        + [remark.format(unit)] * (place == "note")
    )
    return "\n".join(lines), names, title


def test_no_way_of_writing_a_list_gives_another_value_in_silence(tmp_path, seed):
    rng, path, clean = random.Random(seed), tmp_path / "m.csv", 0
    for _ in range(300):
        text, names, status = written(rng)
        path.write_text(text, encoding="utf-8")
        table, said = outcome(path)
        if table is None:
            assert "line " in said, text
            continue
        has_all_lives = len(table) == len(LIVES)
        assert has_all_lives or repr(status) in said, text
        own = table.drop_duplicates("age", keep=False)
        has_unit = np.allclose(own["pension"], [p for _, a, p in LIVES if a in set(own["age"])])
        assert has_unit or any(name in said for name in names), text
        if has_all_lives and has_unit:
            assert list(zip(table["sex"].str[0].str.upper(), table["age"], strict=True)) == [
                life[:2] for life in LIVES
            ]
            clean += 1
    assert clean > 60


@pytest.fixture
def read(tmp_path):
    def read(head, *columns, **options):
        """The four lives, under some headings and with some more columns."""
        rows = zip(*list(zip(*LIVES, strict=True))[:2], *columns, strict=True)
        text = "\n".join([head, *(";".join(map(str, row)) for row in rows)])
        (tmp_path / "m.csv").write_text(text, encoding="utf-8")
        return outcome(tmp_path / "m.csv", **options)

    return read


YEARLY = np.array([pension for *_, pension in LIVES])


@pytest.mark.parametrize(
    ("heading", "cells", "options"),
    [
        ("Rente (monatlich)", YEARLY // 12, {}),
        ("Annual pension (paid monthly)", YEARLY, {}),
        ("Pension (4-weekly)", YEARLY // 13, {}),
        ("Pension (kEUR)", YEARLY / 1000, {}),
        ("Pension at 31/12/2019", YEARLY, {}),
        ("pension", [f"{p:,} €".replace(",", ".") for p in YEARLY], {}),
        ("Pension (månedlig)", YEARLY // 12, {"units": {"pension": "monthly"}}),
        ("Pension in payment at 1 January 2020", YEARLY, {}),
        ("Emerytura miesięczna", YEARLY // 12, {}),
        ("Monthly pension", YEARLY, {"units": {"pension": "yearly"}}),
    ],
)
def test_known_and_stated_units_are_read_without_a_warning(read, heading, cells, options):
    table, said = read(f"sex;age;{heading}", cells, **options)
    assert said == ""
    np.testing.assert_allclose(table["pension"], YEARLY)


@pytest.mark.parametrize(
    ("heading", "cells", "column", "expected"),
    [
        ("Guarantee (months)", [36, 24, 0, ""], "guarantee", [3, 2, 0, 0]),
        ("Escalation (%)", [0.1, 0.2, 0, 3], "escalation", [0.001, 0.002, 0, 0.03]),
        ("Indexation", [1.03, 1.025, 1, 1], "escalation", [0.03, 0.025, 0, 0]),
        ("Retirement date", ["2024-01-01", "2013-01-01", "", ""], "retirement_age", [70, 70, 0, 0]),
        ("Frequency", ["Monthly", "Annual", "Q", 2], "pension", YEARLY * [12, 1, 4, 2]),
        ("Count", [10, 1, 2, 3], "pension", YEARLY * [10, 1, 2, 3]),
        ("Paid", ["Y", "N", "Y", "Y"], "pension", YEARLY),
        ("Pension 2018", [1, 2, 3, 4], "pension", YEARLY),
    ],
)
def test_other_columns_in_their_own_units(read, heading, cells, column, expected):
    table, _ = read(f"sex;age;pension;{heading}", YEARLY, cells)
    np.testing.assert_allclose(table[column].astype(float), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("heading", "cells", "message"),
    [
        ("Zulage", [100, 0, 250, 80], "'Zulage' (like an amount"),
        ("Increase", [0.1, 0.1, 0, 0], "10.0% a year"),
        ("NRA", [65, 6.5, 65, 65], "line 3: 'NRA' is 6.5"),
        ("Currency", ["EUR", "EUR", "USD", "EUR"], "several currencies"),
        ("Name", ["A", "B (deceased)", "C", "D"], "line 3 has 'B (deceased)'"),
        ("Date of death", ["", "?", "", ""], "line 3: 'Date of death' is '?'"),
        ("Spouse", ["Y", "N", "Y", "Y"], "'Spouse' (like a status"),
        ("Spouse", [4500, 300, 900, 0], "'Spouse' (like an amount"),
        ("Notes", ["checked", "kuollut 2019", "", ""], "line 3 has 'kuollut 2019'"),
        ("dob", ["", "", "1900-01-01", ""], "line 4: 'dob' is 1900-01-01"),
    ],
)
def test_a_column_that_may_move_money_is_named(read, heading, cells, message):
    assert message in read(f"sex;age;pension;{heading}", YEARLY, cells)[1]


@pytest.mark.parametrize(
    ("head", "cells", "message"),
    [
        ("sex;age;Pension instalment", YEARLY, "may be one payment"),
        ("sex;age;Pension Q4 2019", YEARLY, "may be one payment"),
        ("Payroll for December 2019\nsex;age;pension", YEARLY, "'payroll' was not understood"),
        ("sex;Age at 1 January 2019;pension", YEARLY, "taken to be those on 2020-01-01"),
        ("Members 31.12.2012\nsex;age;pension", YEARLY, "taken to be those on 2020-01-01"),
        ("Members 31.12.2019\nsex;Age at 1/1/2020;pension", YEARLY, ""),
        ("sex;age;pension", YEARLY / 1200, "very little"),
        ("sex;age;pension", [9000, 999999, 8000, 7000], "line 3: a pension of all nines"),
    ],
)
def test_words_that_are_all_known_may_still_leave_a_doubt(read, head, cells, message):
    said = read(head, cells)[1]
    assert message in said and bool(message) == bool(said)


def test_whole_amounts_with_points_between_semicolons(read):
    table, said = read("sex;age;Rente", ["9.000", "12.600", "950", "18.000"])
    assert table["pension"].tolist() == [9000, 12600, 950, 18000]
    assert "9.000 under 'Rente' was read as 9000" in said


@pytest.mark.parametrize(
    "head", ["Alter des Ehegatten;Witwenrente in %", "Âge du conjoint;Taux de réversion"]
)
def test_partners_in_other_languages(read, head):
    table, said = read(f"sex;age;pension;{head}", YEARLY, [70] * 4, [60] * 4)
    assert (set(table["partner_age"]), set(table["partner_share"]), said) == ({70}, {0.6}, "")


@pytest.mark.parametrize(
    ("head", "times", "message"),
    [
        ("Total pension;Pre 97 pension;Post 97 pension", 2, ""),
        ("pension;GMP;Post 97 pension", 2, "'pension' is the sum of the other parts"),
        ("Excess;GMP;Post 97 pension", 4, "'Excess' equals the other parts together"),
    ],
)
def test_a_total_is_not_added_to_its_parts(read, head, times, message):
    table, said = read(f"sex;age;{head}", 2 * YEARLY, YEARLY, YEARLY)
    np.testing.assert_allclose(table.groupby("life")["pension"].sum(), times * YEARLY)
    assert message in said and bool(message) == bool(said)


def test_an_ordinary_extract_needs_no_warning(read):
    more = ["A17", "B2", "C9", "D1"], "ABCD", ["1990-04-01"] * 4, ["Retired"] * 4
    table, said = read("sex;age;pension;NI number;Surname;Date joined;Status", YEARLY, *more)
    assert (len(table), said) == (4, "")


def test_codes_and_whole_ages(tmp_path):
    (path := tmp_path / "m.csv").write_text(
        "sex,Age last birthday,pension,status,NRA\n1,52,5,E,65\n2,52,6,V,65\n2,80,7,X,65\n"
    )
    assert "--sex-codes" in outcome(path)[1]
    statuses = {"pensioner": "E", "deferred": "V", "dead": "X+Y"}
    table, said = outcome(path, sex_codes={"male": 1, "female": 2}, status_codes=statuses)
    assert table[["sex", "age", "retirement_age"]].values.tolist() == [
        ["male", 52.5, 0],
        ["female", 52.5, 65],
    ]
    assert "Left out 1 member as dead (m.csv, line 4)" in said


def test_what_one_row_or_table_does_to_the_rest(tmp_path):
    def said(text):
        (tmp_path / "m.csv").write_text(text)
        return outcome(tmp_path / "m.csv")

    second = said("sex,age,annual pension\nM,66,900\n\nsex,age,monthly pension\nM,85,100\n")
    assert second[0]["pension"].tolist() == [900, 1200]
    assert (
        "line 3: 'pension' was read as 12"
        in said("sex,age,pension,notes\nM,66,9000,\nF,77,12,600\n")[1]
    )
    assert "line 4-5: the same" in said("name,sex,age,pension\n" + "A,M,66,9\nB,F,70,8\n" * 2)[1]
    below = said("sex,age,pension\nM/F,(years),£ per month\nM,66,100\nF,70,50\n")
    assert (below[0]["pension"].tolist(), below[1]) == ([1200, 600], "")
    serials = said("sex,dob,pension\nM,18264.0,1\n")
    assert serials[0]["age"].tolist() == [70]


def test_a_workbooks_errors_hidden_rows_and_days_from_1904(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "m.xlsx"
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in (["sex", "dob", "pension", "NRA"], ["M", 16802, 1, 65], ["M", 16802, 2, 65]):
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.save(path)
    table, said = outcome(path)
    assert table["age"].tolist() == [70, 70]
    assert "row 3: hidden or filtered out" in said
    book.active["D2"] = "#N/A"
    book.save(path)
    assert outcome(path)[0] is None
    assert "row 2: 'NRA' is '#N/A'" in outcome(path)[1]
