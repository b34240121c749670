"""A user's own settings of PyTensor, which are fixed as it loads."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.data.compile_folder import ensure_writable
from bayesmort.data.inspection import tidy
from bayesmort.reports.charts import style


@pytest.fixture
def flags_after(tmp_path, monkeypatch):
    """PYTENSOR_FLAGS once a folder has been found, in a home that has a plain file, 'file'."""
    (tmp_path / "file").touch()
    monkeypatch.delitem(sys.modules, "pytensor", raising=False)
    monkeypatch.delenv("PYTENSORRC", raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def flags_after(home="", flags="", settings=""):
        (tmp_path / ".pytensorrc").write_text(f"[global]\n{settings}")
        monkeypatch.setenv("HOME", str(tmp_path / home))
        monkeypatch.setenv("PYTENSOR_FLAGS", flags)
        ensure_writable()
        return os.environ["PYTENSOR_FLAGS"]

    return flags_after


@pytest.mark.parametrize(
    "how",
    [
        {"home": "file/home"},
        {"flags": "floatX=float32,base_compiledir=~/file/cache"},
        {"flags": "compiledir='~/file/my cache'"},
        {"settings": "base_compiledir = ~/file/%(PID)s"},
    ],
)
def test_a_folder_that_cannot_be_written_gets_a_spare(flags_after, how):
    flags = flags_after(**how)
    assert flags.startswith(how.get("flags", "")) and "bayesmort-" in flags


def test_a_folder_that_can_be_written_is_kept(flags_after):
    assert flags_after() == ""
    flags = "base_compiledir=~/cache"
    assert flags_after(flags=flags, settings="base_compiledir = ~/file/cache") == flags


@pytest.mark.skipif(sys.platform != "linux", reason="libraries are ELF files")
def test_a_cut_library_is_removed_before_it_is_loaded(flags_after, tmp_path):
    folder, whole = tmp_path / ".pytensor/compiledir_any", Path(np.random.mtrand.__file__)
    for name, length in {"whole_ext": None, "cut_ext": 9000, "tmp_empty": 0}.items():
        (folder / name).mkdir(parents=True)
        (folder / name / "own.so").write_bytes(whole.read_bytes()[:length])
    flags_after()
    assert [path.name for path in folder.iterdir()] == ["whole_ext"]


def test_single_precision_and_no_cache_give_the_same_draws(tmp_path, sample_quietly, seed):
    data = bm.example().isel(population=[0]).sel(age=slice(70, 79), year=slice(2005, None))
    tidy(data).to_csv(tmp_path / "data.csv", index=False)
    command = (
        f"sample lee-carter data.csv --out f.nc --draws 20 --tune 150 --chains 2 --seed {seed}"
    )
    flags = f"floatX=float32,base_compiledir={tmp_path}/data.csv/cache"
    subprocess.run(
        [sys.executable, "-m", "bayesmort", *command.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTENSOR_FLAGS": flags},
        check=True,
    )
    usual = sample_quietly("lee-carter", bm.read(tmp_path / "data.csv"), draws=20)
    np.testing.assert_array_equal(bm.load(tmp_path / "f.nc").draws().kappa, usual.draws().kappa)


def test_a_name_that_no_font_has_is_warned_of(tmp_path):
    figure = style.new_figure(2, 1)
    style.literal(figure.text(0, 0, "\U00016fe1"))  # of the Nüshu script
    if "Last Resort" not in str(figure.texts[0].get_fontfamily()):
        pytest.skip("a font here has it")
    with pytest.warns(bm.DataWarning, match="Install one"):
        style.save(figure, tmp_path / "chart.png")


def test_sampling_imports_no_slow_library_that_it_can_do_without():
    code = "import sys, bayesmort.cli, bayesmort as bm; bm.read, bm.sample; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pymc" in loaded
    assert not {"scipy.stats", "scipy.interpolate", "matplotlib"} & set(loaded)
