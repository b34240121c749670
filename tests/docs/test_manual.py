"""The README and the manual: their examples run and print what is shown; the reference is whole.

Each page's ``python`` blocks, and the ``bayesmort`` lines of its ``sh`` blocks, run in order in
one folder. A ``text`` block shows what the block before it prints, and a line of ``...`` in it
stands for any lines. A comment on the line before a block changes what is done with it:

    <!-- file: members.csv -->     the block is written to this file
    <!-- not run: the reason -->   the block is only parsed

Every example runs briefly, on simulated files. To compare what they print they must run as
written, on real files, so only the CHEAP pages are compared by default. ``make examples`` compares
all.
"""

import ast
import contextlib
import io
import os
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
NUMBER = re.compile(r"([-+]?\d+(?:,\d{3})*(?:\.\d+)?)")
CHEAP = ("actuarial", "comparing", "how-to", "observed-years", "pandemic", "python", "stmomo")

TOLERANCE = 0.005
"""The share by which a figure may differ, unless one unit of its last digit is more. A whole
number with no comma, such as a year or an age, must be equal."""
SHARES = {
    "adaptive-reversion": {"": 0.012},
    "choosing": {"": 0.07},
    "how-to": {"^At": 0.002},
    "observed-years": {"201[89]": 0.15},
    "pandemic": {"": 0.003},
    "python": {"": 0.04},
    "stmomo": {"": 0},
    "tutorial": {"value at risk|deviation": 0.2, "quantile": 0.1, "shock": 0.02},
}
"""Other shares, by page and by the first pattern that a line matches, for figures whose Monte Carlo
error is larger or smaller. BAYESMORT_TEST_SEED tries them on other seeds."""


def pages_with(languages):
    pages = ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))
    return [page for page in pages if any(x["language"] in languages for x in blocks_of(page))]


def blocks_of(page):
    return list(BLOCK.finditer(page.read_text(encoding="utf-8")))


def commands(code):
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["bayesmort"]]


def run(block, page, space, seed=1):
    """What a block prints. Python runs as at a prompt, which shows each expression's value."""
    code = re.sub(r"(seed[= ])1\b", rf"\g<1>{seed}", block["code"])
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if block["file"]:
            Path(block["file"]).write_text(code, encoding="utf-8")
        elif block["language"] == "python":
            tree = ast.parse("\n" * block.string.count("\n", 0, block.start("code")) + code)
            for statement in () if block["skip"] else tree.body:
                exec(compile(ast.Interactive([statement]), str(page), "single"), space)
        elif block["language"] == "sh":
            for words in commands(code):
                cli.app.parse_args(words, print_error=False, exit_on_error=False)
                assert block["skip"] or cli.main(words) == 0, shlex.join(words)
    return printed.getvalue()


def is_close(shown, printed, share):
    if not re.search("[,.]", shown):
        return shown == printed
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    expected, found = (float(text.replace(",", "")) for text in (shown, printed))
    return abs(found - expected) <= max(share * abs(expected), 1.001 * last_digit)


def is_same_line(shown, printed, shares):
    share = next((shares[pattern] for pattern in shares if re.search(pattern, shown)), TOLERANCE)
    expected, found = NUMBER.split(shown), NUMBER.split(printed)
    if [words.split() for words in expected[::2]] != [words.split() for words in found[::2]]:
        return False
    return all(is_close(a, b, share) for a, b in zip(expected[1::2], found[1::2], strict=True))


def agrees(shown, printed, shares):
    """Whether two lists of lines have equal words and close numbers."""
    if not shown:
        return not printed
    if shown[0] == "...":
        return any(agrees(shown[1:], printed[n:], shares) for n in range(len(printed) + 1))
    if not printed or not is_same_line(shown[0], printed[0], shares):
        return False
    return agrees(shown[1:], printed[1:], shares)


@pytest.fixture
def space(tmp_path, monkeypatch):
    """The examples' variables. They run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    plt.switch_backend("agg")
    yield {"__name__": "__main__"}
    plt.close("all")


@pytest.mark.parametrize("page", pages_with(("python", "sh")), ids=lambda page: page.stem)
def test_the_examples_run(page, downloads, brief, space):
    shutil.copytree(downloads, Path.cwd(), dirs_exist_ok=True)
    for block in blocks_of(page):
        run(block, page, space)


@pytest.mark.parametrize("page", pages_with(("text",)), ids=lambda page: page.stem)
def test_the_examples_print_what_the_page_shows(page, space, seed, request):
    if page.stem not in CHEAP and not os.environ.get("BAYESMORT_FULL_EXAMPLES"):
        pytest.skip("samples for long: make examples")
    blocks = blocks_of(page)
    while blocks[-1]["language"] != "text":
        blocks.pop()
    code = "".join(block["code"] for block in blocks)
    if "hmd/" in code:
        Path("hmd").symlink_to(request.getfixturevalue("hmd"))
    if "EWMaleData.rda" in code:
        shutil.copy(request.getfixturevalue("beside_hmd")("formats/EWMaleData.rda"), ".")
    printed, stale = "", []
    for block in blocks:
        if block["language"] == "text":
            lines = block["code"].splitlines(), printed.splitlines()
            if not agrees(*lines, SHARES.get(page.stem, {})):
                stale.append(f"{page.name} shows\n{block['code']}but the example prints\n{printed}")
        printed = run(block, page, space, seed)
    if stale:
        pytest.fail("\n".join(stale), pytrace=False)


@pytest.mark.parametrize(
    ("printed", "is_right"),
    [
        ("SWE 2024   14.90\nTotal 1,200,000  +4.2%", True),
        ("SWE 2024 14.96\nTotal 1,205,000 +4.3%", True),
        ("SWE 2024 15.00\nTotal 1,200,000 +4.2%", False),
        ("SWE 2024 14.90\nTotal 1,210,000 +4.2%", False),
        ("SWE 2024 14.90\nTotal 1,200,000 -4.2%", False),
        ("SWE 2025 14.90\nTotal 1,200,000 +4.2%", False),
        ("NOR 2024 14.90\nTotal 1,200,000 +4.2%", False),
        ("SWE 2024 nan\nTotal 1,200,000 +4.2%", False),
        ("SWE 2024 14.90\nA note\nTotal 1,200,000 +4.2%", True),
        ("SWE 2024 14.90\nTotal 1,200,000 +4.2%\nA note", False),
        ("SWE 2024 14.90", False),
    ],
)
def test_the_comparison_allows_for_noise_and_no_more(printed, is_right):
    shown = ["SWE 2024 14.90", "...", "Total 1,200,000 +4.2%"]
    assert agrees(shown, printed.splitlines(), {}) == is_right


def test_every_public_name_is_in_the_reference():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\.\. auto\w+:: bayesmort\.(\w+)$", text, re.MULTILINE)
    assert sorted(listed) == sorted(bm.__all__)
