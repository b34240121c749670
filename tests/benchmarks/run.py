"""make benchmark: today's code against the release and against textbook samplers.

Each job is a process on one core, measured in processor time, and two run at once. Every result
is kept as it arrives, and an interrupted run resumes. Today's jobs are redone if the source has
changed since. A finished run writes speed.md, speed.json and speed.png, and the next starts afresh.
"""

import argparse
import csv
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import checkouts
import speed_page
from jobs import RELEASE, TODAY, jobs

AT_ONCE = 2
_GIB = 2**30 if sys.platform == "darwin" else 2**20  # in the unit of ru_maxrss


def measured(job, checkout, folder):
    """What a job cost and what it found, or None if it failed."""
    cache = checkout.cache(job.cache)
    shutil.rmtree(folder, ignore_errors=True)
    if job.after is None and job.cache != "warm":
        shutil.rmtree(cache, ignore_errors=True)
    folder.mkdir(parents=True)
    started, compiled = time.time(), set(cache.rglob("*.nbc"))
    output, errors = (folder.with_suffix(suffix) for suffix in (".out", ".err"))
    with output.open("w") as out, errors.open("w") as err:
        where = {"cwd": folder, "env": checkout.environment(job.cache)}
        process = subprocess.Popen([sys.executable, *job.words], stdout=out, stderr=err, **where)
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        print(f"{job.key} failed; see {errors}", flush=True)
        return None
    result = {
        "source": checkout.folder.name,
        "started": started,
        "ended": time.time(),
        "seconds": usage.ru_utime + usage.ru_stime,
        "memory": usage.ru_maxrss / _GIB,
        "disk": sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()),
        "compiled": len(set(cache.rglob("*.nbc")) - compiled),
    }
    found = of_report(folder / "out") if "report" in job.words else json.loads(output.read_text())
    result = found | result  # a command has "seconds" of its own
    shutil.rmtree(folder)
    print(f"{job.key}: {result['seconds']:.0f} core-seconds", flush=True)
    return result


def of_report(out):
    """How many fits a report holds, the backtest's included, and how many sampled badly."""
    rows = [
        row
        for path in (out / "tables").glob("*diagnostics.csv")
        for row in csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())
    ]
    names = ("max_rhat", "min_ess_bulk", "min_ess_tail", "divergences")
    runs = [{name: float(row[name] or "nan") for name in names} for row in rows]
    return {"fits": len(rows), "warned": sum(speed_page.sampling(run) != "clean" for run in runs)}


class Run:
    """Jobs that are left, and the results so far, which ``journal`` keeps."""

    def __init__(self, wanted, sources, folder):
        self.sources, self.folder, self.journal = sources, folder, folder / "results.json"
        kept = json.loads(self.journal.read_text()) if self.journal.exists() else {}
        current = {checkout.folder.name for checkout in sources.values()}
        self.results = {key: x for key, x in kept.items() if x["source"] in current}
        self.left = [job for job in wanted if job.key not in self.results]
        self.running, self.change = 0, threading.Condition()

    def _is_ready(self, job):
        return job.after is None or f"{job.version}: {job.after}" in self.results

    def _take(self):
        with self.change:
            while (job := next(filter(self._is_ready, self.left), None)) is None:
                if not (self.left and self.running):
                    return None
                self.change.wait()
            self.left.remove(job)
            self.running += 1
            return job

    def work(self, core):
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {core})  # of this thread, and so of the processes it starts
        while job := self._take():
            result = None
            try:
                folder = self.folder / job.version / job.name.replace(" ", "-")
                result = measured(job, self.sources[job.version], folder)
            finally:
                with self.change:
                    self.running -= 1
                    self.change.notify_all()
                    if result:
                        self._keep(job.key, result)

    def _keep(self, key, result):
        self.results[key] = result
        partial = self.journal.with_suffix(".partial")
        partial.write_text(json.dumps(self.results))
        partial.replace(self.journal)


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd", type=Path, help="a folder of HMD files")
    parser.add_argument("--out", type=Path, help="for the page; docs, but for a smoke test")
    parser.add_argument("--work", type=Path, default=checkouts.ROOT / "build" / "benchmark")
    parser.add_argument(
        "--release",
        default=os.environ.get("BAYESMORT_RELEASE"),
        help=f"a checkout of {checkouts.COMMIT}, if this repository's history lacks it",
    )
    parser.add_argument("--only", default="", help="run the jobs whose names hold this text")
    parser.add_argument("--smoke", action="store_true", help="tiny jobs, to test the benchmark")
    return parser.parse_args()


def main(given):
    work = given.work.resolve()
    folder = work / ("smoke" if given.smoke else "full")
    sources = {
        TODAY: checkouts.copy_of(checkouts.ROOT, work / "source" / TODAY),
        RELEASE: checkouts.release(work / "source" / RELEASE, given.release),
    }
    every = jobs(str(given.hmd.resolve()), given.smoke)
    run = Run([job for job in every if given.only in job.key], sources, folder)
    is_linux = hasattr(os, "sched_getaffinity")
    cores = sorted(os.sched_getaffinity(0) if is_linux else range(os.cpu_count()))[:AT_ONCE]
    with ThreadPoolExecutor(len(cores)) as pool:
        try:
            list(pool.map(run.work, cores))
        except KeyboardInterrupt:
            run.left = []
    if missing := [job.key for job in every if job.key not in run.results]:
        sys.exit(f"Still to measure: {'; '.join(missing)}. Run this again to go on.")
    out = given.out or (folder if given.smoke else checkouts.ROOT / "docs")
    results = {"machine": speed_page.machine()} | {job.key: run.results[job.key] for job in every}
    (out / "speed.json").write_text(json.dumps(results, indent=1) + "\n")
    speed_page.write(results, out)
    run.journal.unlink()
    print(*speed_page.against_release(results), out / "speed.md", sep="\n")


if __name__ == "__main__":
    main(arguments())
