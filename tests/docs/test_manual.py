"""The README and the manual: their examples run, and the reference is complete.

Each page's ``python`` blocks, and the ``bayesmort`` lines of its ``sh`` blocks, run in order in
one folder. A comment on the line before a block changes that:

    <!-- file: members.csv -->     the block is written to this file
    <!-- not run: the reason -->   the block is only parsed

``pytest -s`` shows what the examples print.
"""

import ast
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayesmort as bm
from bayesmort import cli

# Runs this brief earn warnings, from ArviZ too.
pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesmort.data.errors.BayesmortWarning",
    "ignore:Estimated shape parameter of Pareto",
    "ignore:DataTree.ds is deprecated",
)

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(
    r"^(?:<!-- (?:file: (?P<file>\S+)|(?P<skip>not run: [^\n]+)) -->\n+)?"
    r"```(?P<language>\w*)\n(?P<code>.*?)^```",
    re.MULTILINE | re.DOTALL,
)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if re.search("^```(python|sh)$", page.read_text(encoding="utf-8"), re.MULTILINE)
]


def commands(code):
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["bayesmort"]]


def run_python(tree, page, space):
    """As at a prompt, so that each expression's value is shown."""
    for statement in tree.body:
        exec(compile(ast.Interactive([statement]), str(page), "single"), space)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page, downloads, brief, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(downloads, tmp_path / "work"))
    monkeypatch.syspath_prepend(Path.cwd())
    plt.switch_backend("agg")
    text, space = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        if block["file"]:
            Path(block["file"]).write_text(block["code"], encoding="utf-8")
        elif block["language"] == "python":
            tree = ast.parse("\n" * text.count("\n", 0, block.start("code")) + block["code"])
            if not block["skip"]:
                run_python(tree, page, space)
        elif block["language"] == "sh":
            for words in commands(block["code"]):
                cli.app.parse_args(words, print_error=False, exit_on_error=False)
                assert block["skip"] or cli.main(words) == 0, shlex.join(words)
    plt.close("all")


def test_every_public_name_is_in_the_reference():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\.\. auto\w+:: bayesmort\.(\w+)$", text, re.MULTILINE)
    assert sorted(listed) == sorted(bm.__all__)
