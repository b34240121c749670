"""Copies of today's source and of the release's, each with its own stores of compiled code.

Both run on this Python and its libraries, so that nothing differs but the source.
"""

import hashlib
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COMMIT = "560af08"
_FOLDERS = ("app", "data", "models", "inference", "valuation", "reports")


@dataclass(frozen=True)
class Checkout:
    """A folder that holds the package. Its name changes with the source."""

    folder: Path

    def cache(self, name):
        return self.folder / "compiled" / name

    def environment(self, cache):
        return os.environ | {
            "PYTHONPATH": str(self.folder),
            "PYTENSOR_FLAGS": f"base_compiledir={self.cache(cache) / 'pytensor'}",
            "NUMBA_CACHE_DIR": str(self.cache(cache) / "numba"),
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
            "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
        }


def copy_of(source, parent):
    """The package that ``source`` would install, in place of any earlier one under ``parent``."""
    files = {
        Path(*path.relative_to(source).parts[name == "app" :]): path.read_bytes()
        for name in _FOLDERS
        for path in sorted((source / name).rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    }
    digest = hashlib.sha256(
        repr([(path.as_posix(), text) for path, text in files.items()]).encode()
    )
    folder = parent / digest.hexdigest()[:12]
    if not folder.is_dir():
        shutil.rmtree(parent, ignore_errors=True)
        for path, text in files.items():
            target = parent / "partial" / "bayesmort" / path
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(text)
        (parent / "partial").rename(folder)
    return Checkout(folder)


def release(parent, existing=None):
    """From the history of this repository, or of an ``existing`` checkout of the release."""
    done = subprocess.run(["git", "-C", existing or ROOT, "archive", COMMIT], capture_output=True)
    if done.returncode:
        sys.exit(
            f"Cannot read commit {COMMIT} in {existing or ROOT}: {done.stderr.decode().strip()}\n"
            "Fetch the whole history, or name a checkout that has it with --release."
        )
    archive = io.BytesIO(done.stdout)
    with tempfile.TemporaryDirectory() as source, tarfile.open(fileobj=archive) as files:
        files.extractall(source, filter="data")
        return copy_of(Path(source), parent)
