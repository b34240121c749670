"""Execute the notebooks in place: python notebooks/run.py [NOTEBOOK...]

They use the HMD files that BAYESMORT_HMD names, or else the simulated example. One that fails, or
that shows a path of this machine, is left as it was.
"""

from __future__ import annotations

import os
import re
import sys
import time
from pathlib import Path

import nbformat
import zmq
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

SECONDS_A_CELL = 900
# Two parts from the root or a drive. URLs, closing tags and fractions have a character before that.
ABSOLUTE_PATH = re.compile(r"(?<![\w/:.<)\]])/[\w.-]+/[\w.-]+|\b[A-Z]:\\\w+")


def absolute_paths(notebook: nbformat.NotebookNode) -> list[str]:
    """Those in any output that is text."""
    texts = []
    for output in (each for cell in notebook.cells for each in cell.get("outputs", ())):
        texts += [text for kind, text in output.get("data", {}).items() if kind.startswith("text/")]
        texts.append(output.get("text", ""))
    return ABSOLUTE_PATH.findall("\n".join(texts))


def run(path: Path) -> str:
    """Execute one notebook and save it. Returns what went wrong, if anything did."""
    notebook = nbformat.read(path, as_version=4)
    # With no folders to search, the kernel is this interpreter's, whichever others are installed.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    if zmq.has("curve"):
        manager.transport_encryption = "auto"  # or each kernel warns that it has none
    client = NotebookClient(
        notebook, manager, timeout=SECONDS_A_CELL, record_timing=False, coalesce_streams=True
    )
    try:
        client.execute(cwd=str(path.parent), cleanup_kc=True)
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        return str(error)
    if found := absolute_paths(notebook):
        return f"An output shows the absolute path {found[0]}."
    nbformat.write(notebook, path)
    return ""


def main(names: list[str]) -> int:
    if hmd := os.environ.get("BAYESMORT_HMD"):
        os.environ["BAYESMORT_HMD"] = str(Path(hmd).resolve())  # the kernels start elsewhere
    failures = 0
    for path in map(Path, names or sorted(Path(__file__).parent.glob("*.ipynb"))):
        started = time.perf_counter()
        problem = run(path.resolve())
        failures += bool(problem)
        verdict = f"FAILED\n{problem}" if problem else "ok"
        print(f"{path.name} ({time.perf_counter() - started:.0f} s): {verdict}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
