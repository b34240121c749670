"""The benchmark's page and chart, from its measurements."""

import importlib.metadata
import math
import platform
import re
from pathlib import Path

from matplotlib.figure import Figure

# What was fitted, and the least ratio wanted against each baseline.
CASES = {
    "joint": (
        "Joint minimum reversion, males, 20 populations, 1951–2011, ages 0–95",
        {"PyMC": 500, "NumPyro": 400},
    ),
    "lee-carter": ("Lee-Carter, French males 50–90, 1980–2017", {"PyMC": 20, "NumPyro": 20}),
    "adaptive": ("Adaptive reversion, 20 male populations, 1951–1989, ages 55–89", {"PyMC": 50}),
    "overdispersed": ("Negative binomial minimum reversion, the same panel", {"PyMC": 50}),
    "sparse": (
        "Minimum reversion, 4 simulated populations, a death a cell",
        {"PyMC": 20},
    ),
    "ar-arch": ("AR-ARCH, US males 55–89, 1960–2013", {"PyMC": 3}),
    "gumbel-ar": ("Gumbel AR, the male record, 1965–2017", {"PyMC": 3}),
}

PROFILE = """\
The first three are timed from Python, which adds a few microseconds. "All" is a whole fit's time
over its steps, so it also has the search for the mode and NUTS itself. NumPy's `exp` is several
times as fast on a processor with AVX-512, so the two costs that are counted in its passes are that
much higher there.

Lee-Carter is so small that a baseline with a diagonal mass matrix already mixes well, and its runs
are so short that the ratio moves by a third between them. Our draws are about independent at seven
steps each, and no one part of a step dominates. A lower `target_accept` gives more bulk ESS, but
less tail ESS, and divergences in small populations."""

METHOD = """\
## Method

The measure is the smallest bulk ESS over all parameters, per core-second of warm-up and draws.
Our time includes finding the mode and the change of variables. Each measurement is a process on one
core, two at a time, with BLAS on one thread.

The baselines have the same model, priors and data, and start at the maximum likelihood estimate.
PyMC's run through nutpie and NumPyro's through its own NUTS, both with their default settings. They
are in `tests/benchmarks/`. For adaptive reversion and AR-ARCH the baseline is the model's own PyMC
graph, started at the mode. The Gumbel AR's is a series and a fixed quadrature in PyTensor.

The slow baselines are single short chains, so read their ratios as orders of magnitude. The
smallest of many noisy ESS estimates is too low, which favours us; an estimate cannot fall much
below 1 however stuck the chain is, which favours them. A short run also spends more of its time
warming up, so the table gives the ratio again as if the baseline's warm-up were free.
`python tests/benchmarks/run.py HMD docs 10` makes them ten times as long, and a further
argument such as `joint,compiling` runs only those cases.

Agreement is the largest gap between the two posterior means of a scalar parameter, in Monte Carlo
standard errors. Memory is a process's peak resident size. [The sampler](sampler.md) explains where
the speed comes from. Real data: Human Mortality Database, www.mortality.org (CC BY 4.0)."""


def table(titles, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [titles, ["---"] * len(titles), *rows]
    )


def met(ok):
    return "yes" if ok else "**no**"


def rate(run):
    return run["ess"] / run["seconds"]


def rounded(value):
    return f"{float(f'{value:.2g}'):,.10g}"


def is_clean(run):
    return run["rhat"] <= 1.01 and min(run["ess"], run["tail"]) >= 400 and not run["divergences"]


def ratios(results):
    for name, (title, targets) in CASES.items():
        ours = results.get(f"ours / {name}")
        for library, least in targets.items():
            if ours is None:
                yield title, library, "", "", least, "not measured", ""
                continue
            theirs = results[f"baseline / {name} / {library}"]
            ratio = rate(ours) / rate(theirs)
            pairs = [
                (ours["means"][k], theirs["means"][k])
                for k in ours["means"]
                if k in theirs["means"]
            ]
            gap = max(abs(a[0] - b[0]) / math.hypot(a[1], b[1]) for a, b in pairs)
            free = ratio * (1 - theirs["warm_up_share"])
            yield (
                title,
                library,
                rounded(ratio),
                rounded(free),
                least,
                met(ratio >= least),
                f"{gap:.1f}",
            )


def runs(results):
    for key, run in results.items():
        if "ess" in run:
            _, name, *library = key.split(" / ")
            numbers = (
                f"{run[k]:,.{n}f}"
                for k, n in (("compile", 1), ("seconds", 1), ("steps", 0), ("ess", 0))
            )
            judged = rounded(rate(run)), f"{run['rhat']:.3f}", run["divergences"]
            yield name, (library or ["bayesmort"])[0], run["run"], *numbers, *judged


def at_most(what, value, limit, unit=""):
    return what, f"{value:.3g}{unit}", f"at most {limit:.3g}{unit}", met(value <= limit)


def steps(results):
    """Draws and gradients"""
    step, draw = results["gradient / joint"], 1 / rate(results["ours / joint"])
    what = "One effective draw of the joint model, in `np.exp` passes over the cells"
    yield at_most(what, draw / step["exp"], 400)
    yield at_most("One gradient of it, in the same passes", step["whole"] / step["exp"], 2)


def compiling(results):
    """Compiling"""
    cold, warm = (results[state]["first_draw"] for state in ("cold", "warm"))
    again = results["warm"]["compiled_again"]
    yield at_most("Functions compiled for a second fit, to other populations and years", again, 0)
    what = f"A new process's time to its first draw, {warm:.0f} s, over that uncached, {cold:.0f} s"
    yield at_most(what, warm / cold, 1 / 3)


def summaries(results):
    """Memory and time of LOO and of forecasts"""
    loo, paths = results["loo"], results["paths"]
    what = f"Memory for LOO and WAIC of {loo['points']:,} cells × 4,000 draws"
    yield at_most(f"{what}, which take {loo['seconds']:.0f} s", loo["memory"], 2, " GiB")
    what = f"Our time for LOO over ArviZ's, on the same {loo['sampled']:,} cells"
    yield at_most(what, loo["ours"] / loo["arviz"], 1)
    what = "Memory for quantiles of all rates and of life expectancy, 4,000 paths × 50 years"
    yield at_most(f"{what}, which take {paths['seconds']:.0f} s", paths["memory"], 2, " GiB")


def scaling(results):
    """Ten times the cells"""
    few, many = (results[f"ours / {n} populations"] for n in (20, 200))
    quick, slow = (results[f"gradient / {n} populations"]["whole"] for n in (20, 200))
    added = [run["memory"] - few["memory_before"] for run in (many, few)]
    yield at_most("A gradient for 200 simulated populations over one for 20", slow / quick, 12)
    yield at_most("Peak memory for 200 over that for 20", many["memory"] / few["memory"], 12)
    yield at_most("The same, less what the libraries take", added[0] / added[1], 12)
    yield "Diagnostics for 200 populations", "see the runs", "clean", met(is_clean(many))


def sparse(results):
    """Diagnostics for sparse data"""
    yield sparse.__doc__, "see the runs", "clean", met(is_clean(results["ours / sparse"]))


def imports(results):
    """Imports"""
    what = "Of PyMC and matplotlib, those that `import bayesmort` and `--help` load"
    yield at_most(what, len(results["imports"]["loaded"]), 0)


def limits(results):
    for rows in (steps, compiling, summaries, scaling, sparse, imports):
        try:
            yield from rows(results)
        except KeyError:
            yield rows.__doc__, "", "", "not measured"


def profiles(results):
    """Where the time goes, in microseconds."""
    for name in ("joint", "lee-carter"):
        if (step := results.get(f"gradient / {name}")) is None:
            continue
        run = results[f"ours / {name}"]
        chains, tune, draws = map(int, re.findall(r"\d+", run["run"]))
        parts = (
            step["likelihood"],
            step["density"] - step["likelihood"],
            step["whole"] - step["density"],
            run["seconds"] / (chains * (tune + draws) * run["steps"]),
            step["exp"],
        )
        yield name, *(rounded(1e6 * seconds) for seconds in parts)


def chart(results, path):
    keys = {
        "NumPyro": "baseline / joint / NumPyro",
        "Textbook PyMC": "baseline / joint / PyMC",
        "bayesmort": "ours / joint",
    }
    values = [rate(results[key]) for key in keys.values()]
    figure = Figure(figsize=(7.2, 2.3), layout="constrained")
    ax = figure.subplots()
    ax.scatter(values, list(keys), s=90, color=["#888888", "#888888", "#0072B2"], zorder=3)
    for n, value in enumerate(values):
        ax.annotate(rounded(value), (value, n), (10, 0), textcoords="offset points", va="center")
    ax.set(xscale="log", xlim=(min(values) / 3, max(values) * 5), ylim=(-0.6, 2.6))
    ax.set_xlabel("Smallest bulk ESS per core-second (log scale)")
    ax.set_title(
        "Joint minimum reversion on 117,120 cells of Human Mortality Database data",
        loc="left",
        fontsize=10,
    )
    ax.grid(axis="x", color="#e5e5e5")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def machine():
    about = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", about.read_text()) if about.exists() else None
    versions = ", ".join(
        f"{name} {importlib.metadata.version(name)}"
        for name in ("pymc", "nutpie", "numpyro", "numba", "numpy")
    )
    return f"{found[1] if found else platform.processor()} ({platform.machine()}), with {versions}"


def write(results, out):
    chart(results, out / "speed.png")
    parts = [
        "# Speed",
        f"One run of the benchmark on {machine()}. The measurements are in `speed.json`.",
        "![Effective draws per core-second of the three samplers](speed.png)",
        "## Against the baselines",
        table(
            ["Work", "Baseline", "Ratio", "If its warm-up were free", "Target", "Met", "Agreement"],
            ratios(results),
        ),
        "## Costs",
        table(["Work", "Measured", "Target", "Met"], limits(results)),
        "## The profile",
        table(
            [
                "µs a step",
                "Poisson kernel",
                "Walk and priors",
                "Change of variables",
                "All",
                "`np.exp`",
            ],
            profiles(results),
        ),
        PROFILE,
        "## The runs",
        "Our compile times here are with whatever was cached; the cold time is above.",
        table(
            [
                "Case",
                "Sampler",
                "Chains × (warm-up + draws)",
                "Compile, s",
                "Sample, s",
                "Steps a draw",
                "ESS",
                "ESS per core-second",
                "R-hat",
                "Divergences",
            ],
            runs(results),
        ),
        METHOD,
    ]
    (out / "speed.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
