"""What the benchmark measures."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

TODAY, RELEASE = "today", "release"
_PAPER = [
    *("NLD", "SWE", "DNK", "BEL", "FIN", "GBRTENW", "FRATNP", "CHE", "AUS", "ITA"),
    *("AUT", "IRL", "NOR", "JPN", "CAN", "NZL_NP", "PRT", "ESP", "USA", "ISL"),
]
_NORDIC = ["SWE", "NOR", "DNK", "FIN"]


def _panel(populations, ages, years):
    return {"populations": populations, "ages": ages, "years": years}


PANELS = {
    "paper": _panel(_PAPER, (0, 95), (1951, 2011)),
    "country": _panel(["NLD"], (0, 95), (1960, 2019)),
    "pensioners": _panel(["GBRTENW"], (55, 89), (1961, 2011)),
    "nordic": _panel(_NORDIC, (55, 89), (1980, 2019)),
    "small": _panel(_PAPER[:8], (60, 79), (1982, 2011)),
    "record": _panel(None, None, (1965, 2017)),
    # Enough for a report to compile all that the paper's panel needs.
    "sample": _panel(["NLD", "SWE", "ISL"], (0, 95), (1986, 2011)),
    "few": 20,
    "many": 200,
}
MODELS = {
    **dict.fromkeys(("lee-carter", "cbd", "ar-arch"), "pensioners"),
    **dict.fromkeys(("common-age-effect", "minimum-reversion"), "nordic"),
    **dict.fromkeys(("adaptive-reversion", "li-lee"), "nordic"),
    **dict.fromkeys(("gumbel-ar", "gaussian-ar"), "record"),
    **dict.fromkeys(("apc", "renshaw-haberman", "m6", "m7", "m8", "plat", "apci"), "pensioners"),
}
WHITENED = {
    "lee-carter": "pensioners",
    "minimum-reversion": "nordic",
    "adaptive-reversion": "country",
}
TEXTBOOK = {"minimum-reversion": "small", "lee-carter": "pensioners"}


@dataclass(frozen=True)
class Job:
    """One process on one core.

    Attributes:
        words: Python's arguments. The job's own empty folder is the current one.
        cache: The name of its store of compiled code. Only ``warm`` outlives a run.
        after: The job of the same version that must have filled that store. Without one, any
            store but ``warm`` is emptied first.
    """

    name: str
    words: tuple[str, ...]
    cache: str = "warm"
    after: str | None = "warm-up"
    version: str = TODAY

    @property
    def key(self):
        return f"{self.version}: {self.name}"


def jobs(hmd, is_smoke=False):
    """The longest first. A smoke test has the same jobs, on a little data and with few draws."""
    panels, each = dict(PANELS), MODELS
    brief = ["--draws", "20", "--tune", "20", "--chains", "2"]
    settings, models, sampler = [], [], {}
    if is_smoke:
        panels = dict.fromkeys(panels, _panel(_NORDIC[:2], (60, 69), (1986, 2011)))
        panels |= {"few": 2, "many": 3}
        each = {"minimum-reversion": "nordic", "apc": "pensioners"}
        settings, models = brief, ["--models", "minimum-reversion"]
        sampler = {"draws": 20, "tune": 20, "chains": 2}

    def data(name):
        (populations, ages, years) = panels[name].values()
        spans = ["--ages", "{}-{}".format(*ages), "--years", "{}-{}".format(*years)]
        return [hmd, "--sex", "male", "--populations", ",".join(populations), *spans]

    def report(*words, settings=settings):
        return ("-m", "bayesmort", "report", *words, *models, *settings, "--out", "out")

    def sample(model, panel):
        words = ("sample", model, *data(panel), "--seed", "1", *settings, "--json")
        return ("-m", "bayesmort", *words, "--out", "fit.nc")

    def measure(function, cases):
        cases = {model: panels[panel] for model, panel in cases.items()}
        script = str(Path(__file__).with_name("measure.py"))
        return (script, function, hmd, json.dumps(cases), json.dumps(sampler))

    def both(*arguments, **options):
        job = Job(*arguments, **options)
        return replace(job, version=RELEASE), job

    example = ["--ages", "60-69", "--years", "2000-2019"] if is_smoke else []
    recommended = "minimum-reversion" if is_smoke else "adaptive-reversion"
    return [
        *both("warm-up", report(*data("sample"), settings=brief), after=None),
        *both("report", report(*data("paper"))),
        *both("cold report", report("--no-backtest", *example), "report", None),
        *both("first model", sample("lee-carter", "pensioners"), "models", None),
        *both("second model", sample("cbd", "pensioners"), "models", "first model"),
        *both("models", measure("ours", each)),
        Job("many populations", measure("ours", {"minimum-reversion": "many"})),
        *both("paper", measure("ours", {"minimum-reversion": "paper"})),
        # In the warm store, what the rivals compile would be counted against the job beside them.
        Job("PyMC", measure("with_pymc", TEXTBOOK), "pymc", None),
        Job("NumPyro", measure("with_numpyro", TEXTBOOK), "numpyro", None),
        *both("country", sample(recommended, "country")),
        Job("nutpie", measure("on_our_density", WHITENED), "nutpie", None),
        Job("textbook", measure("ours", TEXTBOOK)),
        Job("few populations", measure("ours", {"minimum-reversion": "few"})),
        Job("bootstrap", measure("bootstrap", {"lee-carter": TEXTBOOK["lee-carter"]})),
    ]
