"""The models: their priors, PyMC graphs and forward simulation."""

import os
import sys
import tempfile
from pathlib import Path


def _find_a_cache() -> None:
    """PyTensor will not start unless it can write its cache, so fall back on a private one."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or "compiledir" in flags or os.name == "nt":
        return
    try:
        folder = Path.home() / ".pytensor"
        folder.mkdir(exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        global _spare_cache
        _spare_cache = tempfile.TemporaryDirectory(prefix="bayesmort-")
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={_spare_cache.name}".lstrip(",")


_spare_cache: tempfile.TemporaryDirectory[str] | None = None
_find_a_cache()
