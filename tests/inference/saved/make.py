"""Write a small fit of each model, on simulated data, in the present format.

Run it once for each new format. The files of earlier formats stay as they are.
"""

import json
import warnings
from pathlib import Path

import bayesmort as bm
from bayesmort.inference.storage import FORMAT
from bayesmort.models.catalogue import MODELS, as_model

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, facts = Path(__file__).parent / f"format-{FORMAT}", {}
    folder.mkdir()
    data = bm.example().isel(population=slice(2), year=slice(12))
    data["e0"] = bm.life_expectancy(data).drop_attrs()
    for name in MODELS:
        model = as_model(name)
        part = model.parts(data.sel(age=slice(68, 72)))[0]
        fit = bm.sample(model, part, seed=1, draws=15, tune=100, chains=2, progress=False)
        fit.save(folder / f"{name}.nc")
        facts[name] = {name: float(values.sum()) for name, values in fit.draws().items()}
    (folder / "sums.json").write_text(json.dumps(facts, indent=1) + "\n")
