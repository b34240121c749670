"""make benchmark: run.py HMD_FOLDER OUT [LENGTH [CASES]] writes OUT/speed.md and speed.png.

LENGTH multiplies the slow baselines' warm-up and draws. CASES, such as "joint,sparse,compiling",
limits the run to those. Run it on an idle machine.
"""

import json
import os
import queue
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import speed_page

HMD, OUT, LENGTH = sys.argv[1], Path(sys.argv[2]), float((sys.argv[3:] or [1])[0])
CASES = sys.argv[4].split(",") if sys.argv[4:] else None
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
}
cores = queue.Queue()


def measure(*arguments, **environment):
    """Run one measurement on a core of its own."""
    core = cores.get()
    pin = ["taskset", "-c", str(core)] if sys.platform == "linux" else []
    command = [
        *pin,
        sys.executable,
        Path(__file__).with_name("measure.py"),
        HMD,
        *map(str, arguments),
    ]
    try:
        done = subprocess.run(
            command, env=os.environ | ONE_THREAD | environment, capture_output=True, text=True
        )
    finally:
        cores.put(core)
    print(*arguments, done.stdout or done.stderr[-2000:], file=sys.stderr, flush=True)
    return None if done.returncode else json.loads(done.stdout.splitlines()[-1])


def slow(name, library, writer, length):
    return ("baseline", name, library, writer, *[round(length * LENGTH)] * 2, 1)


def from_a_saved_fit(scratch):
    measure("save", path := f"{scratch}/fit.nc")
    return {"loo": measure("loo", path), "paths": measure("paths", path)}


def cold_then_warm(scratch):
    caches = {"PYTENSOR_FLAGS": f"base_compiledir={scratch}/a", "NUMBA_CACHE_DIR": f"{scratch}/b"}
    return {state: measure("compiling", **caches) for state in ("cold", "warm")}


JOBS = [
    slow("joint", "PyMC", "reversion", 250),
    slow("joint", "NumPyro", "reversion", 120),
    ("ours", "joint"),
    ("gradient", "joint"),
    slow("adaptive", "PyMC", "as_built", 100),
    slow("overdispersed", "PyMC", "reversion", 150),
    *(
        ("ours", name)
        for name in ("200 populations", "20 populations", "adaptive", "overdispersed")
    ),
    ("baseline", "sparse", "PyMC", "reversion", 400, 1000, 1),
    ("baseline", "lee-carter", "PyMC", "lee_carter", 400, 2000, 4),
    ("baseline", "lee-carter", "NumPyro", "lee_carter", 400, 2000, 2),
    ("baseline", "ar-arch", "PyMC", "as_built", 400, 1000, 4),
    ("baseline", "gumbel-ar", "PyMC", "gumbel_ar", 400, 1000, 4),
    *(("ours", name) for name in ("sparse", "lee-carter", "ar-arch", "gumbel-ar")),
    *(("gradient", name) for name in ("lee-carter", "20 populations", "200 populations")),
    ("imports",),
]

if __name__ == "__main__":
    available = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else [0, 1]
    for core in available[:2]:
        cores.put(core)
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(cores.qsize()) as pool:
        jobs = [job for job in JOBS if CASES is None or job[:2][-1] in CASES]
        single = {job[:3]: pool.submit(measure, *job) for job in jobs}
        chains = {"summaries": from_a_saved_fit, "compiling": cold_then_warm}
        chained = [pool.submit(chains[k], scratch) for k in chains if CASES is None or k in CASES]
        results = {" / ".join(key): future.result() for key, future in single.items()}
        for future in chained:
            results |= future.result()
    (OUT / "speed.json").write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n")
    if failed := [name for name, result in results.items() if result is None]:
        sys.exit(f"These measurements failed: {', '.join(failed)}")
    speed_page.write(results, OUT)
