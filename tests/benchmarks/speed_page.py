"""The benchmark's page and chart. speed_page.py FOLDER writes them again from its speed.json."""

import importlib.metadata
import json
import math
import platform
import re
import sys
from pathlib import Path

from checkouts import COMMIT
from jobs import MODELS, PANELS, RELEASE, TEXTBOOK, TODAY, WHITENED

OURS = "bayesmort"
REVERSION = "minimum-reversion"
COMMANDS = {
    "report": "`report` on the paper's panel",
    "cold report": "`report --no-backtest` on the simulated example, nothing cached",
    "country": "`sample adaptive-reversion` for one country",
    "first model": "`sample lee-carter`, nothing cached",
    "second model": "Then the first `sample cbd`",
}

METHOD = """\
## Method

`make benchmark HMD=folder` writes this page and `speed.json`. It takes up to an hour on two
cores, and resumes if it is interrupted. The code is in `tests/benchmarks/`.

- **Time** is processor time. Each job is one process on one core, with BLAS on one thread, and two
  run at once. A command's time includes starting Python, reading the data and writing the files.
  A fit's is all of `sample`, with its start and diagnostics; one under 3 seconds is averaged over
  up to five seeds. The rest are single runs, so a difference of 10% or 20% means little.
- **Memory** is the process's peak resident size. On several cores a report runs several fits at
  once, and needs more.
- **Cached** means that a small report has run before, with the same store of compiled code.
- **An effective draw** is one of the smallest bulk ESS over all parameters. Sampling is **clean**
  with no divergence, R-hat at most 1.01, and bulk and tail ESS of 400 or more.
- **The textbook models** have our priors and data, and start at the maximum likelihood estimate.
  PyMC's run through nutpie, and NumPyro's through its own NUTS. The time that they take to compile
  is left out. **Agreement** is the largest gap between their posterior mean of a scalar parameter
  and ours, in Monte Carlo standard errors.

[The page for contributors](contributing.md#the-samplers) explains where the speed comes from.
`make benchmark-valuation` times valuations. Real data: Human Mortality Database,
www.mortality.org (CC BY 4.0)."""


def table(titles, rows):
    lines = [titles, ["---"] * len(titles), *rows]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in lines)


def rounded(value, digits=2):
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def per_draw(run):
    """Milliseconds for an effective draw."""
    return 1000 * run["seconds"] / run["min_ess_bulk"]


def has_converged(run):
    return run["max_rhat"] <= 1.01 and min(run["min_ess_bulk"], run["min_ess_tail"]) >= 400


def sampling(result):
    """In a few words, for a report, a command or a fit."""
    if "fits" in result:
        return f"{result['fits'] - result['warned']} of {result['fits']} fits clean"
    run = result.get("diagnostics", result)
    if has_converged(run) and not run["divergences"]:
        return "clean"
    ess = min(run["min_ess_bulk"], run["min_ess_tail"])
    return f"R-hat {run['max_rhat']:.3f}, ESS {ess:.0f}, {run['divergences']} divergent"


def described(name):
    populations, ages, years = PANELS[name].values()
    if populations is None:
        return "the record, {}–{}".format(*years)
    who = ", ".join(populations) if len(populations) < 5 else f"{len(populations)} populations"
    return "{}, ages {}–{}, {}–{}".format(who, *ages, *years)


def against_release(results):
    """Lines for the terminal. The page itself gives only today's costs."""
    pairs = {name: [results[f"{v}: {name}"] for v in (RELEASE, TODAY)] for name in COMMANDS}
    for job in ("paper", "models"):
        old, new = (results[f"{version}: {job}"]["models"] for version in (RELEASE, TODAY))
        pairs |= {f"{job}, {name}": [old[name], new[name]] for name in new}
    for name, (old, new) in pairs.items():
        yield f"{name}: {new['seconds'] / old['seconds']:.2f} of release {COMMIT}'s time"


def commands(results):
    rows, notes = [], []
    for name, title in COMMANDS.items():
        run = results[f"{TODAY}: {name}"]
        sizes = f"{run['memory']:.2f}", rounded(run["disk"] / 1e6, 3)
        rows.append((title, rounded(run["seconds"], 3), *sizes, sampling(run)))
        if name in ("report", "country") and run["compiled"]:
            notes.append(f"{title} still compiled {run['compiled']} functions.")
    yield "## Commands"
    yield (
        "Settings are the defaults, and compiled code is cached unless the row says otherwise. "
        f"Data are males': the paper's panel is {described('paper')}; the one country is "
        f"{described('country')}; and the last two rows are {described('pensioners')}."
    )
    yield table(["Command", "Core-seconds", "Memory, GiB", "Disk, MB", "Sampling"], rows)
    yield from notes


def models(results):
    def row(name, panel, job):
        run = results[f"{TODAY}: {job}"]["models"][name]
        costs = rounded(run["seconds"], 3), rounded(per_draw(run), 3)
        return f"`{name}`", described(panel), *costs, sampling(run)

    rows = [row(REVERSION, "paper", "paper")]
    rows += [row(name, MODELS[name], "models") for name in results[f"{TODAY}: models"]["models"]]
    titles = ["Model", "Males of", "Core-seconds a fit", "ms an effective draw", "Sampling"]
    yield "## Each model"
    yield table(titles, rows)


def whitened(results):
    rows = []
    for name, runs in results[f"{TODAY}: nutpie"]["models"].items():
        ours, theirs = runs[OURS], runs["nutpie"]
        ratios = theirs["seconds"] / ours["seconds"], per_draw(theirs) / per_draw(ours)
        verdicts = sampling(theirs), sampling(ours)
        rows.append((f"`{name}`", described(WHITENED[name]), *map(rounded, ratios), *verdicts))
    yield "## Against nutpie on our own density"
    yield (
        "Both NUTS samplers call the same compiled, whitened density, with the same warm-up and "
        "draws. The ratios are nutpie's time over ours. We keep our own NUTS for as long as a "
        "clean fit of the larger models takes nutpie over 1.5 times as long."
    )
    ratios = ["Ratio for the run", "For an effective draw"]
    yield table(["Model", "Males of", *ratios, "nutpie's sampling", "Ours"], rows)


def populations(results):
    jobs = {size: results[f"{TODAY}: {size} populations"] for size in ("few", "many")}
    runs = {size: job["models"][REVERSION] for size, job in jobs.items()}
    rows = [
        (
            *(PANELS[size], run["run"], f"{run['steps']:.0f}", rounded(run["seconds"], 3)),
            *(rounded(per_draw(run), 3), f"{jobs[size]['memory']:.2f}", sampling(run)),
        )
        for size, run in runs.items()
    ]
    titles = ["Populations", "Chains × (warm-up + draws)", "Steps a draw", "Core-seconds"]
    yield "## Many populations"
    yield (
        "For minimum reversion on simulated populations with 35 ages and 30 years, an effective "
        f"draw costs {per_draw(runs['many']) / per_draw(runs['few']):.1f} times as much at "
        f"{PANELS['many']} populations as at {PANELS['few']}."
    )
    yield table([*titles, "ms an effective draw", "Memory, GiB", "Sampling"], rows)


def samplers(results, name):
    runs = {OURS: results[f"{TODAY}: textbook"]["models"][name]}
    for library in ("PyMC", "NumPyro"):
        runs |= results[f"{TODAY}: {library}"]["models"][name]
    return runs


def agreement(ours, theirs):
    pairs = [
        (mean, theirs["means"][k]) for k, mean in ours["means"].items() if k in theirs["means"]
    ]
    return max(abs(a[0] - b[0]) / math.hypot(a[1], b[1]) for a, b in pairs)


def textbooks(results):
    rows, claims = [], []
    for name, panel in TEXTBOOK.items():
        runs = samplers(results, name)
        ratios = {k: per_draw(x) / per_draw(runs[OURS]) for k, x in runs.items() if k != OURS}
        for who, run in runs.items():
            against = ("", "")
            if who != OURS:
                against = rounded(ratios[who]), f"{agreement(runs[OURS], run):.1f}"
            costs = f"{run['steps']:.0f}", f"{run['min_ess_bulk']:,.0f}", rounded(per_draw(run))
            rows.append((f"`{name}`", who, run["run"], *costs, *against, sampling(run)))
        claim = "no rival converged, so the ratios are rough."
        if sound := [who for who in ratios if has_converged(runs[who])]:
            best = min(sound, key=ratios.get)
            claim = (
                f"the fastest rival that converged ({best}) takes {rounded(ratios[best])} times "
            )
            claim += "as long as we do for an effective draw."
        claims.append(f"- `{name}` on {described(panel)}: {claim}")
    titles = ["Model", "Sampler", "Chains × (warm-up + draws)", "Steps a draw", "ESS"]
    yield "## Against PyMC and NumPyro"
    yield (
        "These panels are small, so that the same model written by the textbook can converge. The "
        "ratios hold for them alone."
    )
    yield "\n".join(claims)
    yield "![Effective draws per core-second of each sampler](speed.png)"
    yield table([*titles, "ms an effective draw", "Over ours", "Agreement", "Sampling"], rows)


def bootstrap(results):
    refits = results[f"{TODAY}: bootstrap"]["models"]["lee-carter"]
    each = 1000 * refits["seconds"] / refits["replicates"]
    ours = per_draw(samplers(results, "lee-carter")[OURS])
    yield "## Against a bootstrap"
    yield (
        "StMoMo's users get parameter uncertainty by drawing Poisson deaths and fitting again. "
        "StMoMo itself was not run. In its place is a plain Poisson refit of Lee-Carter in NumPy, "
        f"started from the estimate, on the same panel. A replicate takes {rounded(each)} ms, or "
        f"{rounded(each / ours)} times our effective draw. The spread of kappa over "
        f"{refits['replicates']:,} replicates is {refits['spread']:.2f} of its standard error. The "
        "refit has no prior and no dynamics, and is written for this one model, so it is a harder "
        "rival than a general fitting routine."
    )


def chart(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    for ax, name in zip(figure.subplots(len(TEXTBOOK)), TEXTBOOK, strict=True):
        runs = samplers(results, name)
        labels = [who if has_converged(x) else f"{who} (not converged)" for who, x in runs.items()]
        colours = ["#0072B2" if who == OURS else "#999999" for who in runs]
        bars = ax.barh(labels, [1000 / per_draw(run) for run in runs.values()], color=colours)
        ax.bar_label(bars, fmt=rounded, padding=3)
        ax.set_title(f"{name}: males of {described(TEXTBOOK[name])}", loc="left", fontsize=10)
        ax.invert_yaxis()
        ax.margins(x=0.1)
        ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel("Effective draws per core-second")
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
    parts = ["# Speed", f"What fits and reports cost, on {results['machine']}."]
    for section in (commands, models, populations, textbooks, whitened, bootstrap):
        parts += section(results)
    (out / "speed.md").write_text("\n\n".join([*parts, METHOD]) + "\n", encoding="utf-8")
    chart(results, out / "speed.png")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    write(json.loads((folder / "speed.json").read_text()), folder)
