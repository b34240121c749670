"""Write a small fit of each model and of some variants, on simulated data, with what each gives.

Run it once for each new format. The files of earlier formats stay as they are.
"""

import json
import warnings
from pathlib import Path

from facts import facts_of

import bayesmort as bm
from bayesmort.inference.storage import FORMAT
from bayesmort.models.catalogue import MODELS, as_model
from bayesmort.terms import AR1, LINEAR, ONE, Age, Cohort, DampedDrift, Passing, Period, RandomWalk

EACH = dict.fromkeys(("drift", "reversion", "ar"), "per-population")
NOISY = {"deaths": "negative-binomial"}
VARIANTS = {
    "minimum-reversion.fitted": bm.MinimumReversion(kappa="fitted"),
    "minimum-reversion.each": bm.MinimumReversion(towards="mean", **EACH, **NOISY),
    "lee-carter.shocks": bm.LeeCarter(
        shocks=[1980], future_shocks=True, jump_off="observed", **NOISY
    ),
    "lee-carter.pandemic": bm.LeeCarter(pandemic="1978-1979", excess_lasting=0.5),
    "adaptive-reversion.pandemic": bm.AdaptiveReversion(pandemic="1980-1982"),
    "adaptive-reversion.plain": bm.AdaptiveReversion(
        deaths="poisson", moving_drift=False, own_profiles=False, departures=0
    ),
    "adaptive-reversion.alone": bm.AdaptiveReversion(priors={"fade": "Beta(2, 5)"}),
    "adaptive-reversion.sexes": bm.AdaptiveReversion(cohort=True),
    "small-area.sexes": bm.SmallArea(
        covariates={"income": {"Sim-A": 21, "Sim-B": 26.5}}, pandemic="1979-1980"
    ),
    "composed": bm.Composed(
        Age("alpha"),
        Period(ONE, DampedDrift("trend", by="all")),
        Period(ONE, Passing("winter")),
        Period(LINEAR, RandomWalk("tilt", sums_to=0)),
        Cohort(ONE, AR1("gamma", without_trend=1)),
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, facts = Path(__file__).parent / f"format-{FORMAT}", {}
    folder.mkdir(exist_ok=True)
    data = bm.example().isel(population=slice(2), year=slice(12))
    data["e0"] = bm.life_expectancy(data).drop_attrs()
    both = bm.example(sex="male,female").isel(year=slice(12))
    both = both.isel(population=both["country"].isin(["Sim-A", "Sim-B"]))
    for name, model in ({name: as_model(name) for name in MODELS} | VARIANTS).items():
        if not (path := folder / f"{name}.nc").exists():
            brief = {"seed": 1, "draws": 15, "tune": 100, "chains": 2, "progress": False}
            part = (both if name.endswith(".sexes") else data).sel(age=slice(68, 72))
            if name == "relative":
                brief["reference"] = bm.load(folder / "lee-carter.nc")
            else:
                part = model.parts(part)[0]
            part = part.isel(population=[0]) if name.endswith(".alone") else part
            bm.sample(model, part, **brief).save(path)
        facts[name] = facts_of(bm.load(path))
    (folder / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
