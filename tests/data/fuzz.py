"""Damage small files at random, and check that reading ends soon, in a result or an InputError.

python tests/data/fuzz.py [CASES [SEED [PATTERN OF THE FILES' NAMES]]]
"""

import bz2
import datetime
import faulthandler
import gzip
import io
import json
import lzma
import random
import re
import sys
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import rdata
import test_mismatches
import test_offices as offices

from bayesmort.data import read
from bayesmort.data.errors import DataWarning, InputError
from bayesmort.data.inspection import describe, tidy
from bayesmort.data.life_tables import life_table
from bayesmort.data.lists.yield_curves import read_yield_curve
from bayesmort.data.output import write_excel
from bayesmort.data.selection import for_rates, for_record
from bayesmort.valuation.members.reader import read_members

WORDS = """0 -1 1e999 nan inf . , ; " ' + - 110+ 1-4 0-0 <1 20019 1.234 1,234 ٣ ² é # <html>
year age sex deaths ex e0 mx lx population value measure Male Total age_width 1950-1954
Y_OPEN Y_LT1 Y_GE85 TOTAL UNK : Suppressed --- Insgesamt männlich 31.12.2018 100+ ... Medium
".." "-" "" = ( ) [] {} null true [[1]] DATA= KEYS("age")=CODES; TLIST(A1,"1000"-"9999") 2018Q3
2018M99 Infant Ensemble 31/02/1950 0001-01-01 9999-12-31 1e308 50% £ #N/A monthly dead deferred"""
HANG_SECONDS = 60
FILES = Path(__file__).parent / "files"
TOKENS = [*WORDS.split(), *" \n\r\t\0\ufeff", "", "9" * 30, "9" * 5000, "(thousands)"]
OPTIONS = [{}, {}, {}, {"sex": "female"}, {"ages": (80, 85)}, {"populations": ["SWE"]}]
LISTS = {
    "curve.csv": "Spot rates in %\nTerm,Euro,Pound\n6M,2.1,4.0\n1Y,2.2,4.1\n10Y,2.6,4.4\n",
    "records.csv": "id,sex,date_of_birth,date_of_entry,date_of_exit,date_of_death,pension\n"
    "1,M,1940-02-29,2005-03-01,,2016-02-29,12000\n2,M,1945-01-01,2010-01-01,2017-03-20,,800.5\n",
    "members.csv": "id,sex,age,pension\n1,M,70,9000\n2,F,80.5,12600\n3,M,65,18000\n",
    "members-dates.csv": "Pensions at 1 January 2020\n\nID;Sex;Date of birth;Pension (monthly);"
    "Status;Retirement date\n1;M;14/03/1950;750,50;pensioner;01/04/2015\n"
    "2;F;25/12/1970;1.050,00;deferred;01/01/2035\n3;M;30/06/1940;900,00;dead;01/07/2005\n",
    "members-benefits.csv": "id,sex,age,pension,frequency,increase,guarantee (months),spouse (%),"
    "spouse age,retirement age,count\n1,M,70,900,monthly,2.5%,36,50,67,65,1\n"
    '1,M,70,"1,200",annual,0%,0,50,67,65,1\n2,F,55,4000,annual,3%,60,0,,65,2\n',
}


def office_texts():
    keys = 'KEYS("region")=VALUES;KEYS("sex")=VALUES;KEYS("age")=VALUES;'
    about = 'TIMEVAL("year")=TLIST(A1),"2018","2019";ELIMINATION("sex")=YES;CODEPAGE="iso-8859-2";'
    canada = (f"2018,North,X,Males,{age} years,Persons,thousands,v{age},1.5," for age in (60, 61))
    return {
        "plain.px": offices.pc_axis(more=about),
        "keys.px": offices.pc_axis(more=keys, data='"South","men","2+ years",7 8'),
        "stat.json": json.dumps(offices.json_stat(status={"0": "-"}, role={"geo": ["Region"]})),
        "eurostat.json": test_mismatches.json_stat(125),
        "pxweb.csv": offices.pxweb_csv("region age", "sex year"),
        "pxweb-long.csv": offices.long_csv("region,Kon - sex,Alder - age,year,Deaths"),
        "categories.csv": offices.by("marital status", "single", "married"),
        "canada-people.csv": "Population\n" + offices.statistics_canada("Sex,Age group", canada),
        "two-rows.csv": 'Deaths\n"",2018,"",2019,""\n" ",Male,Female,Male,Female\n'
        "Infant,1,2,3,4\n1 year and over,5,6,7,8\n",
        "quarters.csv": "Population\nALDER;TID;INDHOLD\n0 år;2018K1;5\n0 år;2018K3;6\n",
    }


def samples(folder):
    ages = ["80-84", "85-89", "90+"]
    rows = [("SWE", y, a, "m", 12.5, 400.0) for y in (2000, 2001) for a in ages]
    long = pd.DataFrame(rows, columns=["population", "year", "age", "sex", "deaths", "exposure"])
    wide = long.pivot(index="age", columns="year", values="deaths")
    hmd = "Sweden, Deaths (period 1x1)\n\nYear Age Female Male Total\n"
    hmd += "".join(f"{y} {a} 1.00 2.00 3.00\n" for y in (2000, 2001) for a in ("0", "1", "2+"))
    texts = {
        "SWE.Deaths_1x1.txt": hmd,
        "long.csv": long.to_csv(index=False),
        "semicolons.csv": long.to_csv(sep=";", decimal=","),
        "melted.csv": long.melt(["population", "year", "age", "sex"]).to_csv(index=False),
        "deaths.csv": wide.to_csv(),
        "exposures.tsv": wide.T.to_csv(sep="\t"),
        "e0.csv": "country,year,e0\nSWE,2000,77.5\nSWE,2001,77.7\nNOR,2001,76\n",
        "table.csv": "Year,Age,mx,lx,dx,ex\n2000,0,.1,100,10,70\n2000,1+,.1,90,90,75\n",
    }
    for name, text in (texts | office_texts() | LISTS).items():
        (folder / name).write_text(text, encoding="utf-8")
    offices.workbook(folder / "pxweb.xlsx", offices.pxweb_rows("region age", "sex year"))
    born = datetime.date(1950, 3, 4)
    members = [["Sex", "Born", "Pension"], ["M", born, 9000], ["F", born, 1200.5]]
    offices.workbook(folder / "members.xlsx", members)
    write_excel({"Deaths": wide, "Exposure": wide}, folder / "book.xlsx")
    counts = {"Dxt": np.ones((2, 2)), "Ext": np.ones((2, 2)), "label": "SWE"}
    counts |= {"ages": np.arange(2), "years": np.array([2000, 2001])}
    rdata.write_rda(folder / "counts.rda", {"x": counts}, compression=None)
    with zipfile.ZipFile(folder / "hmd.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("SWE/STATS/Deaths_1x1.txt", hmd)
    paths = [*folder.iterdir(), *FILES.glob("offices/*"), *FILES.glob("workbooks/table.*")]
    found = {path.name: path.read_bytes() for path in sorted(paths)}
    found["estat_demo_pjan.tsv.gz"] = gzip.compress(found["estat_demo_pjan.tsv"], mtime=0)
    return found | {path.name: unpacked(path) for path in sorted(FILES.glob("r/*.rd?"))}


def unpacked(path):
    """Damage to a compressed R file would only ever reach its checksum."""
    content = path.read_bytes()
    for start, codec in ((b"\x1f\x8b", gzip), (b"\xfd7z", lzma), (b"BZh", bz2)):
        if content.startswith(start):
            return codec.decompress(content)
    return content


def damaged(content, rng):
    if content.startswith(b"PK") and rng.random() < 0.7:
        return damaged_inside(content, rng)
    for _ in range(rng.randint(1, 3)):
        pieces = re.split(rb"([\s,;<>=:]+)", content)
        at, start = rng.randrange(len(pieces)), rng.randrange(len(content) + 1)
        end = start + rng.randint(0, 40)
        content = rng.choice(
            [
                *[b"".join([*pieces[:at], rng.choice(TOKENS).encode(), *pieces[at + 1 :]])] * 4,
                content[:start] + rng.randbytes(1) + content[start + 1 :],
                content[:start] + content[end:],
                content[:end] + content[start:],
                content[:start],
            ]
        )
    return content


def damaged_inside(content, rng):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        target = rng.choice(
            [name for name in old.namelist() if re.search("sheet|txt|content.xml", name)]
        )
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if name == target else old.read(name))
    return result.getvalue()


def partner(name):
    """The sound file of people that goes with a publisher's file of deaths."""
    for deaths, people in (("magec", "pjan"), ("-deaths", "-population")):
        if deaths in name:
            return [FILES / "offices" / name.replace(deaths, people)]
    return []


def attempt(path, options):
    """Whether the file was read. Anything but our own error is raised."""
    try:
        if path.name.startswith("members"):
            read_members(path, datetime.date(2020, 1, 1))
            return True
        if path.name == "curve.csv":
            read_yield_curve(path, column="Euro")
            return True
        if path.name == "records.csv":
            options = options | {"study": (2015, 2017)}
        panel = read([path, *partner(path.name)], **options)
    except InputError:
        return False
    for use in (describe, tidy, for_rates, for_record, life_table):
        try:
            use(panel)
        except InputError:
            continue
    return True


def main(cases=10000, seed=1, pattern=""):
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", DataWarning)
    rng, accepted, failures = random.Random(seed), 0, 0
    with tempfile.TemporaryDirectory() as folder:
        originals = samples(Path(folder))
        names = [name for name in originals if re.search(pattern, name)]
        for case in range(cases):
            name, options = rng.choice(names), rng.choice(OPTIONS)
            content = damaged(originals[name], rng)
            (path := Path(folder, name)).write_bytes(content)
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            try:
                accepted += attempt(path, options)
            except Exception:
                failures += 1
                print(f"Case {case}, {name}, {options}: {content[:400]!r}")
                print(traceback.format_exc(limit=-3))
    faulthandler.cancel_dump_traceback_later()
    print(
        f"{cases} cases: {accepted} read, {cases - accepted - failures} refused, {failures} crashed"
    )
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), *sys.argv[3:]))
