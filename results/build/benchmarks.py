"""Lee-Carter and CBD on the data that come with the R package StMoMo."""

from __future__ import annotations

from pathlib import Path

from page import table, yes_no

import bayesmort as bm

FILE = "formats/EWMaleData.rda"
# log L and the number of parameters of the Poisson fits.
REFERENCE = {bm.LeeCarter(): (-15163.78, 119), bm.CBD(): (-20085.43, 102)}


def section(hmd: Path, out: Path) -> str:
    """The Markdown for the benchmarks, or the reason that there is none."""
    title, path = "## Lee-Carter and CBD on StMoMo's data", hmd.resolve().parent / FILE
    if not path.is_file():
        return f"{title}\n\nNot built: StMoMo's data are not at `../{FILE}` from the HMD folder.\n"
    data, rows = bm.read(path, ages=(55, 89), years=(1961, 2011)), []
    for model, (loglik, size) in REFERENCE.items():
        point = bm.estimate(model, data)
        rows.append(
            {
                "Model": model.title,
                "log L": f"{loglik:.2f} / {point.loglik:.2f}",
                "Parameters": f"{size} / {point.n_parameters}",
                "Agree": yes_no(abs(point.loglik - loglik) <= 0.005 and size == point.n_parameters),
                "BIC": f"{point.bic:.2f}",
                "Deviance a cell": f"{point.details['deviance_per_cell']:.1f}",
            }
        )
    text = (
        "England & Wales males, ages 55–89, 1961–2011, from the HMD by way of `EWMaleData` in the "
        "R package StMoMo. Both fits are Poisson with a log link. Pairs are the reference value / "
        "ours, which agree if they are equal to the digits shown. "
        "[docs/stmomo.md](../docs/stmomo.md) translates StMoMo's calls."
    )
    return "\n\n".join([title, "### Maximum likelihood", text, table(rows)]) + "\n"
