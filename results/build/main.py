"""Rebuild the results page and its figures: python results/build/main.py HMD_FOLDER OUT"""

from __future__ import annotations

import argparse
import re
import sys
import time
import warnings
from pathlib import Path

import ar_arch
import benchmarks
import gumbel_ar
import minimum_reversion
import sensitivity
from page import table, yes_no

import bayesmort as bm
from bayesmort.data.output import atomic

SECTIONS = (minimum_reversion, ar_arch, gumbel_ar, benchmarks, sensitivity)
# A section's sentences on a claim that its source makes in words, which the summary repeats.
CLAIM = re.compile(r"The paper finds that .*? populations\.|The slides conclude that .*")
INTRODUCTION = """\
# Results

The tables and figures of the three sources, each beside our point estimate and posterior.
`make results HMD=FOLDER` writes this page. Other pages show that
[the sampler is calibrated](calibration.md), [how well the models forecast](backtest.md),
[what they say of the next 50 years](fans.md), and [how fast they run](../docs/speed.md).

Data: Human Mortality Database (HMD). Max Planck Institute for Demographic Research (Germany),
University of California, Berkeley (USA), and French Institute for Demographic Studies (France).
[www.mortality.org](https://www.mortality.org), CC BY 4.0.
"""


def summary(sections: list[str]) -> str:
    """Count the verdicts in each subsection's tables, so that the top cannot contradict them."""
    rows, claims = [], []
    for section in sections:
        source, *subsections = section.split("\n### ")
        for text in subsections:
            title = text.partition("\n")[0]
            yes, no = (text.count(f" {yes_no(verdict)} |") for verdict in (True, False))
            anchor = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            claims += [f"- [{title}](#{anchor}). {found}" for found in CLAIM.findall(text)]
            if yes or no:
                rows.append(
                    {
                        "Source": source.partition("\n")[0].removeprefix("## ").partition(" (")[0],
                        "Published": f"[{title}](#{anchor})",
                        "Agrees": "yes" if not no else "**in part**" if yes else "**no**",
                        "Checks passed": f"{yes} of {yes + no}",
                    }
                )
    parts = [
        "## What agrees and what does not",
        table(rows),
        "Of the claims that the sources make in words:",
        "\n".join(claims),
    ]
    return "\n\n".join(parts) + "\n"


def build(hmd: Path, out: Path) -> None:
    sections = []
    for module in SECTIONS:
        started = time.process_time()
        sections.append(module.section(hmd, out))
        print(f"{module.__name__}: {time.process_time() - started:.0f} s of CPU", file=sys.stderr)
    with atomic(out / "README.md") as temporary:
        page = "\n".join([INTRODUCTION, summary(sections), *sections])
        Path(temporary).write_text(page, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Rebuild the results page and its figures.")
    parser.add_argument("hmd", type=Path, help="a folder of HMD deaths, exposures and E0per files")
    parser.add_argument("out", type=Path, help="the folder for README.md and figures/")
    arguments = parser.parse_args()
    warnings.formatwarning = lambda message, *_: f"Warning: {message}\n"
    try:
        build(arguments.hmd, arguments.out)
    except bm.InputError as error:
        parser.exit(2, f"{error}\n")
