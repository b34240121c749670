import json
import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def hmd():
    """The folder of Human Mortality Database files that BAYESMORT_HMD names."""
    folder = os.environ.get("BAYESMORT_HMD")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set BAYESMORT_HMD to a folder of HMD files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def beside_hmd(hmd):
    """Finds a file kept near the HMD folder, such as 'formats/france.rda', or skips."""

    def find(name):
        for parent in hmd.parents[:2]:
            if (parent / name).exists():
                return parent / name
        pytest.skip(f"needs {name} beside the folder that BAYESMORT_HMD names")

    return find


@pytest.fixture(scope="session")
def reference(beside_hmd):
    """Estimates on the HMD files from an independent implementation."""
    return json.loads(beside_hmd("reference.json").read_text())
