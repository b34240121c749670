"""make benchmark-records: records.py HMD_FOLDER prints what it costs to turn records into a book.

Each is a whole command on one core, beside one country's recommended fit. What every command pays
to start is measured on a few records, and the last column is without it.
"""

import os
import sys
import tempfile
from pathlib import Path

from valuing import cost

from bayesmort.data.records.simulated import simulated_records

STUDY, COUNTS = (2015, 2024), (1000, 100_000, 1_000_000)
COUNTRY = ["--populations", "NLD", "--ages", "0-95", "--years", "1960-2019", "--seed", "1"]


def main(hmd, folder):
    sample = ["sample", "adaptive-reversion", hmd, *COUNTRY, "--out", folder / "fit.nc"]
    cost(*sample, "--draws", 20, "--tune", 20)  # so that nothing is compiled in the timed run
    fit, costs = cost(*sample)[0], {}
    for count in COUNTS:
        simulated_records(count, STUDY).to_csv(folder / "records.csv", index=False)
        costs[count] = cost("inspect", folder / "records.csv", "--study", "{}-{}".format(*STUDY))
    print(f"One country's fit: {fit:.1f} seconds\n")
    print("| Records | Seconds | Of the fit | Peak GiB | Seconds after starting |")
    print("|---|---|---|---|---|")
    for count, (seconds, memory) in costs.items():
        own = seconds - costs[COUNTS[0]][0]
        print(f"| {count:,} | {seconds:.1f} | {seconds / fit:.2f} | {memory:.2f} | {own:.2f} |")


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as temporary:
        main(sys.argv[1], Path(temporary))
