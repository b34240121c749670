import errno
import os

import pandas as pd
import pytest
from openpyxl import load_workbook

from bayesmort.data.errors import InputError
from bayesmort.data.output import (
    atomic,
    check_writable,
    csv_text,
    safe_name,
    write_csv,
    write_excel,
)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_a_failed_write_leaves_the_earlier_file(write, tmp_path, failure, raised):
    path = write("out.csv", "earlier")
    with pytest.raises(raised), atomic(path) as temporary:
        temporary.write_text("half")
        assert path.read_text() == "earlier"
        raise failure
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_makes_folders_and_follows_links(tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "a/b/out.csv")
    write_csv(pd.DataFrame({"x": [1]}), tmp_path / "link.csv")
    assert (tmp_path / "a/b/out.csv").read_text() == "x\n1\n"
    assert (tmp_path / "link.csv").is_symlink()


def test_unwritable_paths_are_refused_early(write, tmp_path):
    file = write("file", "")
    for path, folder, message in [
        (tmp_path, False, "is a folder"),
        (file, True, "is a file"),
        (file / "below/out.nc", False, "not a folder"),
        (tmp_path / ("x" * 300), False, "too long"),
    ]:
        with pytest.raises(InputError, match=message):
            check_writable(path, folder)
    check_writable(tmp_path / "new/out", folder=True)
    assert os.listdir(tmp_path) == ["file"]


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", "@x", "-2+3", "SWE"], "value": [-1.5, 2, None, 4]})
    assert csv_text(frame) == "'=name,value\n'=1+1,-1.5\n'@x,2.0\n'-2+3,\nSWE,4.0\n"
    write_excel({"a/b": frame, "a:b": frame.set_index("=name")}, tmp_path / "out.xlsx")
    book = load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["a_b", "a_b~2"]
    for sheet in book:
        assert [(cell.value, cell.data_type) for cell in sheet[2]] == [("=1+1", "s"), (-1.5, "n")]


def test_safe_names_are_harmless_and_distinct():
    names = ["a/b", "a\\b", "a b", "a-b", "..", "", "CON", "日本", "中国", "x" * 300, "x" * 301]
    safe = [safe_name(name) for name in names]
    assert len(set(safe)) == len(names)
    assert all(0 < len(name) <= 80 and not set(name) & set("/\\. ") for name in safe)
    assert safe_name("NZL_NP") == "NZL_NP"
