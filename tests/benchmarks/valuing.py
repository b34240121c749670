"""make benchmark-valuation: valuing.py HMD_FOLDER prints what a valuation costs beside its fit.

Each is a whole command, as a user runs it, on one core. Processor time is the measure, so that
other work matters little. The fit is timed on its second run, when nothing is compiled.

valuing.py HMD_FOLDER CHECKOUT sets the largest valuation against that of another checkout, such as
a release's, on that checkout's fit.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import checkouts

from bayesmort.valuation.members.simulated import simulated_members

COUNTS = (20_000, 200_000)
FITS = {"one country": "NLD", "five countries": "NLD,BEL,DNK,FRATNP,GBRTENW"}
DATA = ["--sex", "male,female", "--ages", "30-95", "--years", "1970-2019", "--seed", "1"]
PENSIONS = ["--interest", "0.03", "--frequency", "12", "--escalation", "0.02"]


def cost(*words, source=None):
    """The command's seconds of processor time, and its peak memory in GiB."""
    own = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if source:
        own["PYTHONPATH"] = str(source)
    command = [sys.executable, "-m", "bayesmort", *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | own)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        2**30 if sys.platform == "darwin" else 2**20
    )


def in_parts(members):
    """With statuses, and each pension as three parts that rise by their own rules."""
    shares = {"GMP (3% fixed)": 0.2, "Pre 97 pension": 0.35, "Post 97 pension (CPI max 5%)": 0.45}
    parts = {name: (share * members["pension"]).round(2) for name, share in shares.items()}
    is_paid = members["date_of_birth"] < "1957-01-01"
    status = is_paid.map({True: "Pensioner", False: "Deferred"})
    return members.drop(columns="pension").assign(status=status, **parts)


def against(checkout, hmd, folder):
    other, fit = checkouts.copy_of(checkout, folder / "other").folder, folder / "fit.nc"
    members = simulated_members(COUNTS[-1], 2020, youngest=30)
    members.to_csv(folder / "plain.csv", index=False)
    in_parts(members).to_csv(folder / "parts.csv", index=False)
    sample = ["sample", "adaptive-reversion", hmd, "--populations", "NLD", *DATA, "--out", fit]
    cost(*sample, source=other)
    plain = ["value", fit, folder / "plain.csv", *PENSIONS]
    costs = {"The other checkout": cost(*plain, source=other), "This one": cost(*plain)}
    linked = ["value", fit, folder / "parts.csv", *PENSIONS, "--inflation", "0.025"]
    costs["This one, with three parts each"] = cost(*linked)
    print(f"| {COUNTS[-1]:,} members | Seconds | Ratio | Peak GiB | Ratio |\n|---|---|---|---|---|")
    first = costs["The other checkout"]
    for name, (seconds, memory) in costs.items():
        time = f"{seconds:.1f} | {seconds / first[0]:.2f}"
        print(f"| {name} | {time} | {memory:.2f} | {memory / first[1]:.2f} |")


def main(hmd, folder):
    for count in COUNTS:
        simulated_members(count, 2020, youngest=30).to_csv(folder / f"{count}.csv", index=False)
    fit = folder / "fit.nc"
    print("| Fit | Command | Seconds | Of the fit | Peak GiB |\n|---|---|---|---|---|")
    for name, populations in FITS.items():
        sample = ["sample", "adaptive-reversion", hmd, "--populations", populations, *DATA]
        cost(*sample, "--out", fit, "--draws", 20, "--tune", 20)
        costs = {"sample": cost(*sample, "--out", fit)}
        for count in COUNTS:
            value = ["value", fit, folder / f"{count}.csv", "--population", "NLD", *PENSIONS]
            costs[f"value, {count:,} members"] = cost(*value)
        for command, (seconds, memory) in costs.items():
            ratio = seconds / costs["sample"][0]
            print(
                f"| {name} | {command} | {seconds:.1f} | {ratio:.2f} | {memory:.2f} |", flush=True
            )


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as temporary:
        if len(sys.argv) > 2:
            against(Path(sys.argv[2]), sys.argv[1], Path(temporary))
        else:
            main(sys.argv[1], Path(temporary))
