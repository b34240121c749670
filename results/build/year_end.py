"""The checks of docs/year-end.md: python results/build/year_end.py HMD [liability] [coverage]

Schemes are simulated from known death rates, which fall with the size of pension. The truth is a
plain sum over their lives, and its effect of size has another shape than the model's.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from page import CREDIT, sampling, table
from scipy.interpolate import interpn

import bayesmort as bm
from bayesmort import cli
from bayesmort.data.records.exposure import DAYS_IN_A_YEAR
from bayesmort.data.records.simulated import MEDIAN_PENSION, simulated_records, usual_force
from bayesmort.inference.experience import Study
from bayesmort.inference.forecasting import central

STUDY, INTEREST, LIVES = (2014, 2023), 0.03, 30_000
SCHEMES = 6
REPEATS = {2000: 60, LIVES: 60}
_SIZES = MEDIAN_PENSION * np.exp(np.linspace(-5, 5, 21))


def ratio(age: np.ndarray, pension: np.ndarray) -> np.ndarray:
    """To the nation's rate. At 65, twice the pension has 19% less of it."""
    size = -0.3 * np.log(pension / MEDIAN_PENSION)
    return 0.95 * np.exp(size * np.interp(age, (65, 100), (1, 0)))


def true_annuities(nation: bm.Fit) -> np.ndarray:
    """The mean over the nation's futures, on (sex, age, ``_SIZES``)."""
    names, last = nation.data["population"].to_numpy().tolist(), central.AGES[-1]
    rates, values = central.future_rates(nation, names, 70), np.zeros((2, last + 1, len(_SIZES)))
    for age in range(55, last):
        ages = np.arange(age, last)
        force = rates[:, :, ages - age, ages][..., None] * ratio(ages[:, None], _SIZES)
        alive = np.exp(-force.cumsum(axis=2)).mean(axis=0)
        values[:, age] = 1 + (1 + INTEREST) ** -(ages - age + 1.0) @ alive
    return values


def true_liability(records: pd.DataFrame, annuities: np.ndarray) -> float:
    alive = records[records["date_of_death"].isna()]
    age = (pd.Timestamp(STUDY[1] + 1, 1, 1) - alive["date_of_birth"]).dt.days / DAYS_IN_A_YEAR
    points = np.column_stack([alive["sex"] == "F", age, np.log(alive["pension"])])
    grid = (0, 1), central.AGES, np.log(_SIZES)
    return float(alive["pension"] @ interpn(grid, annuities, points.astype(float)))


def command(line: str) -> dict:
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        if cli.main([*line.split(), "--json"]):
            raise SystemExit(f"This failed: bayesmort {line}")
    return json.loads(out.getvalue())


def liabilities(hmd: str) -> None:
    span = {"ages": (55, 95), "years": (1990, STUDY[1])}
    data = bm.read(hmd, populations=["SWE"], sex="male,female", **span)
    nation = bm.sample("adaptive-reversion", data, seed=1, progress=False)
    names, years = data["population"].to_numpy().tolist(), np.arange(STUDY[0], STUDY[1] + 1)
    past, annuities = (
        central.filled(central.central_rates(nation, names, years)),
        true_annuities(nation),
    )

    def force(is_female: np.ndarray, age: np.ndarray, year: int, pension: np.ndarray) -> np.ndarray:
        return past[is_female.astype(int), year - STUDY[0], age] * ratio(age, pension)

    nation.save("nation.nc")
    fit = f"sample relative r.csv --study {STUDY[0]}-{STUDY[1]} --reference nation.nc --out book.nc"
    value, rows = f"value book.nc r.csv --interest {INTEREST} --date {STUDY[1]}-12-31", []
    for seed in range(SCHEMES):
        records = simulated_records(LIVES, STUDY, force, seed)
        records.to_csv("r.csv", index=False)
        truth, row = true_liability(records, annuities), {"Scheme": seed + 1}
        for name, more in (("By size of pension", ""), ("By lives", "--set by_size=false")):
            if not more or not seed:
                command(f"{fit} --seed {seed} {more}")
                row[name] = f"{command(f'{value} --paths 1000')['best_estimate'] / truth - 1:+.2%}"
        rows.append(row | {"By lives": row.get("By lives", "")})
    print("The liability's error\n", table(rows), sampling([nation]), CREDIT, sep="\n", flush=True)


def true_deaths(records: pd.DataFrame) -> np.ndarray:
    """On (year, life): the pension that its own rates would have ended, over the days observed."""
    born, is_female = records["date_of_birth"].dt, (records["sex"] == "F").to_numpy()
    year_born, days_to_birthday = (
        born.year.to_numpy(),
        (born.day_of_year.to_numpy() - 1).astype("m8[D]"),
    )
    start, end = (records[f"date_of_{name}"].to_numpy("M8[D]") for name in ("entry", "death"))
    pension, years = records["pension"].to_numpy(), range(STUDY[0], STUDY[1] + 1)
    found = np.zeros((len(years), len(records)))
    for n, year in enumerate(years):
        first, last = np.datetime64(f"{year}-01-01"), np.datetime64(f"{year + 1}-01-01")
        birthday, age = first + days_to_birthday, year - year_born
        for since, until, aged in ((first, birthday, age - 1), (birthday, last, age)):
            days = (np.fmin(end, until) - np.maximum(start, since)).astype(int).clip(min=0)
            found[n] += pension * usual_force(is_female, aged, year, pension) * days
    return found / DAYS_IN_A_YEAR


def coverage() -> None:
    ages, rows = np.arange(50, 121), []
    forces = {"male": usual_force(0, ages, 2015, 8000), "female": usual_force(1, ages, 2015, 8000)}
    tables = {sex: pd.Series(-np.expm1(-force), ages) for sex, force in forces.items()}
    reference = bm.BaseTable(tables, year=2015, improvements=0.01)
    for lives, repeats in REPEATS.items():
        held: dict[str | None, list[bool]] = {None: [], "year": [], "band": []}
        for seed in range(repeats):
            records = simulated_records(lives, STUDY, seed=seed)
            study, due = Study.of(bm.read(records, study=STUDY), reference), true_deaths(records)
            is_female, pension = (records["sex"] == "F").to_numpy(), records["pension"].to_numpy()
            for by, hits in held.items():
                for key, row in study.table(by, amounts=True).iterrows():
                    name, label = key if by else (key, "")
                    own = is_female == name.endswith("female")
                    if by == "band":
                        low, high = _edges(label)
                        own &= (pension >= low) & (pension < high)
                    truth = (due[label - STUDY[0]] if by == "year" else due.sum(axis=0)) @ own
                    hits.append(row["ratio 5%"] <= truth / row["expected"] <= row["ratio 95%"])
        shares = {f"By {by or 'sex'}": f"{np.mean(hits):.1%}" for by, hits in held.items()}
        rows.append({"Lives": f"{lives:,}", "Schemes": repeats} | shares)
    print("How often a 90% interval by amounts holds the truth\n", table(rows), sep="\n")


def _edges(band: str) -> tuple[float, float]:
    ends = [float(number.replace(",", "")) for number in re.findall(r"[\d,.]+", band)]
    return (0, ends[0]) if band.startswith("under") else (ends[0], [*ends, np.inf][1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd", type=lambda name: str(Path(name).resolve()))
    parser.add_argument("parts", nargs="*", default=["liability", "coverage"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bm.DataWarning)
    if "liability" in arguments.parts:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            liabilities(arguments.hmd)
    if "coverage" in arguments.parts:
        coverage()
