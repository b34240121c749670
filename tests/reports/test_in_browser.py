"""The report and the valuation as Chromium shows them, driven through its debugging pipe."""

import csv
import io
import json
import os
import re
import select
import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
CHARTS = """[...document.querySelectorAll("figure")].filter(x => x.checkVisibility()).map(x => ({
    title: x.querySelector("strong").textContent,
    height: x.querySelector("svg").getBoundingClientRect().height,
    marks: [...x.querySelectorAll("path, use, image")]
        .filter(mark => mark.getBoundingClientRect().width > 0).length,
    file: x.querySelector("a").href,
    text: x.querySelector("svg").textContent,
}))"""
TABLES = """[...document.querySelectorAll(".table")].map(x => {
    const above = [...x.querySelectorAll(".groups th")]
        .flatMap(th => Array(th.colSpan).fill(th.textContent));
    return {
        header: [...x.querySelectorAll("thead tr:last-child th")]
            .map((th, n) => [above[n], th.textContent].filter(Boolean).join(", ")),
        rows: [...x.querySelectorAll("tbody tr")]
            .map(tr => [...tr.cells].map(td => td.textContent)),
        caption: x.querySelector(".caption").textContent,
        file: x.querySelector("a").href,
        is_visible: x.checkVisibility(),
    };
})"""
# Each label's type size in points, and how far it sticks out of its chart.
LABELS = """[...document.querySelectorAll("svg text")].filter(x => x.checkVisibility()).map(x => {
    const own = x.getBoundingClientRect(), chart = x.ownerSVGElement.getBoundingClientRect();
    const scale = Math.hypot(x.getScreenCTM().a, x.getScreenCTM().b);
    return [0.75 * scale * parseFloat(getComputedStyle(x).fontSize),
        Math.max(own.right - chart.right, chart.left - own.left)];
})"""
NUMBER = re.compile(r"[−+]?\d[\d,]*(?:\.(\d+))?(?:e([−+]\d+))?(%?)")
A4 = 688  # pixels between the margins
FIRST_SCREEN = """[...document.querySelectorAll("header, nav, #summary p, #summary li")]
    .filter(x => x.checkVisibility()).map(x => x.innerText).join(" ")"""


class Browser:
    def __init__(self, process):
        self.process, self.events, self.unread, self.count = process, [], b"", 0

    def call(self, method, session=None, **params):
        self.count += 1
        message = {"id": self.count, "method": method, "params": params}
        message |= {"sessionId": session} if session else {}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        return self.wait(lambda event: event.get("id") == self.count)["result"]

    def wait(self, wanted):
        while not (found := [event for event in self.events if wanted(event)]):
            assert select.select([self.process.stdout], [], [], 60)[0], "Chromium is silent"
            chunk = self.process.stdout.read(2**20)
            assert chunk, "Chromium has ended"
            *messages, self.unread = (self.unread + chunk).split(b"\0")
            self.events += map(json.loads, messages)
        return found[0]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]


class Tab:
    def __init__(self, browser, url):
        self.browser, self.url = browser, url
        target = browser.call("Target.createTarget", url="about:blank")["targetId"]
        self.id = browser.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")
        browser.events.clear()
        self.call("Page.navigate", url=url)
        browser.wait(lambda event: event.get("method") == "Page.loadEventFired")

    def call(self, method, **params):
        return self.browser.call(method, self.id, **params)

    def value(self, expression):
        found = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in found
        return found["result"].get("value")

    def resize(self, width):
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def press(self, key, code):
        for kind in ("keyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=code)

    def unfold(self):
        self.value("document.querySelectorAll('details').forEach(x => x.open = true)")

    def select(self, number):
        self.value(f"document.querySelector('select').selectedIndex = {number}")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not program or os.name != "posix":
        pytest.skip("needs chromium on PATH, and a POSIX shell")
    command = [program, *FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    if os.geteuid() == 0:
        command.append("--no-sandbox")
    # Chromium takes commands on descriptor 3, and answers on 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *command]
    with subprocess.Popen(shell, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def valuation(fit, tmp_path_factory):
    """The page of a scheme whose liability has more figures than a chart's download keeps."""
    members = pd.DataFrame({"age": [66, 70, 80, 65], "pension": [2e6, 3e6, 4e6, 1e6]})
    members = members.assign(sex=fit.data.attrs["sex"], retirement_age=[65, 65, 65, 68])
    path = tmp_path_factory.mktemp("valuation") / "value.html"
    with pytest.warns(bm.SamplingWarning):
        result = bm.value(fit, members, interest=0.03, population="=1+1", paths=400)
    bm.save_valuation(result, path)
    return path


def opened(browser, path):
    """Whatever a test does in the page must bring no error and no request."""
    tab = Tab(browser, path.as_uri())
    yield tab
    assert not browser.seen("Log.entryAdded") + browser.seen("Runtime.exceptionThrown")
    requests = {event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")}
    assert {address for address in requests if not address.startswith("data:")} == {tab.url}
    tab.call("Page.close")


@pytest.fixture
def tab(browser, report):
    yield from opened(browser, report / "report.html")


@pytest.fixture(params=["report", "valuation"])
def either(request, browser):
    path = request.getfixturevalue(request.param)
    yield from opened(browser, path / "report.html" if path.is_dir() else path)


def text_of(address):
    return unquote(address.partition(",")[2]).removeprefix("\N{BYTE ORDER MARK}")


def saved(block):
    """A chart's or a table's download."""
    frame = pd.read_csv(io.StringIO(text_of(block["file"])))
    return frame.replace("'=1+1", "=1+1")


def agrees(shown, values):
    """Whether a cell is the download's values, as they are or rounded to the digits shown."""
    if [shown.replace("−", "-")] == [x.removeprefix("'").replace("−", "-") for x in values]:
        return True
    values, found = [x for x in values if x], list(NUMBER.finditer(shown))
    if not found:
        return not shown or (set(shown) <= set("–() ") and not values)
    if NUMBER.sub("", shown).strip("–()* ") or len(values) < len(found):
        return False
    for number, value in zip(found, values, strict=False):
        decimals, exponent, percent = (x.replace("−", "-") for x in number.groups(""))
        scale = 100 if percent else 1
        read = float(number[0].replace("−", "-").replace(",", "").removesuffix("%"))
        if abs(read - scale * float(value)) > 0.5001 * 10.0 ** (int(exponent or 0) - len(decimals)):
            return False
    return True


def test_a_cell_agrees_only_with_its_own_numbers():
    assert agrees("93,416,041", ["93416041.2"]) and not agrees("93,416,041", ["9.3416e+07"])
    assert agrees("21.3 20.1–22.0", ["21.34", "20.1", "22"]) and agrees("−5%", ["-0.052"])
    assert not agrees("21.3 20.1–22.0", ["21.3"]) and not agrees("–", ["1"])
    assert not agrees("SWE", ["NOR"])


def test_every_cell_is_in_its_tables_download(either):
    tables = either.value(TABLES)
    assert len(tables) >= 4
    for table in tables:
        names, *rows = csv.reader(io.StringIO(text_of(table["file"])))
        assert len({name.lower() for name in names}) == len(names)
        places = [
            [
                n
                for n, name in enumerate(names)
                if name == heading or name.startswith(f"{heading}: ")
            ]
            for heading in table["header"]
        ]
        assert all(places), (table["header"], names)
        assert len(rows) == len(table["rows"]) or "the CSV has all" in table["caption"]
        later = iter(rows)
        for cells in table["rows"]:
            assert any(
                all(agrees(x, [row[n] for n in at]) for x, at in zip(cells, places, strict=True))
                for row in later
            ), (table["header"], cells)


def test_downloads_have_names_of_their_own_and_large_numbers_in_full(either):
    links = either.value("[...document.querySelectorAll('a.csv')].map(x => [x.download, x.href])")
    assert len(dict(links)) == len(links)
    assert not [name for name, address in links if re.search(r"\de\+0", text_of(address))]


def test_each_view_has_its_own_figures_or_says_whose_they_are(tab, report, awkward):
    names, titles = awkward.population.values.tolist(), []
    fans, ends = (
        pd.read_csv(report / f"tables/{name}.csv").replace("'=1+1", "=1+1")
        for name in ("model-fans", "life-expectancy-by-model")
    )
    tab.unfold()
    for number, name in enumerate(names):
        tab.select(number)
        charts, checked = tab.value(CHARTS), 0
        titles.append([chart["title"].replace(name, "") for chart in charts])
        for chart in charts:
            numbers = saved(chart)
            if "population" not in numbers:
                assert re.search(
                    "all populations|Record|Gaussian AR|^Fit to|^Outcomes|^Posteriors",
                    chart["title"],
                )
                continue
            assert set(numbers["population"]) == {name}
            model = numbers["model"][0]
            whole = fans[
                (fans[["population", "model", "quantity"]] == [name, model, chart["title"]]).all(
                    axis=1
                )
            ]
            if len(whole):
                np.testing.assert_allclose(numbers["50%"], whole["50%"], rtol=1e-5)
                checked += 1
        assert checked >= 2 * 4
        for table in (table for table in tab.value(TABLES) if table["is_visible"]):
            owners = set(saved(table).get("population", [])) | set(
                saved(table).get("Population", [])
            )
            if "Population" in table["header"]:
                assert owners == set(names)
            elif owners:
                assert owners == {name} and name in table["caption"]
            others = [other for other in names if other != name and other in str(table["rows"])]
            assert "Population" in table["header"] or not others
        text = tab.value("document.body.innerText")
        warnings = re.findall(r"at 65 in (.*?) in \d+ is ([\d.]+) years here, and ([\d.]+)", text)
        medians = ends[ends["population"] == name].set_index("model")["50%"]
        leader = medians.pop(saved(charts[0])["model"][0])
        assert set(warnings) == {(name, f"{leader:.1f}", f"{medians.min():.1f}")}
    assert titles == [titles[0]] * len(names)


@pytest.mark.parametrize("width", [1280, 360])
def test_every_chart_is_drawn_and_nothing_overflows(either, width):
    either.resize(width)
    either.unfold()
    charts = either.value(CHARTS)
    assert len(charts) >= 2
    for chart in charts:
        assert chart["height"] > 60 and chart["marks"] >= 2
        assert "Simulated data" in chart["text"]
    assert max(beyond for _, beyond in either.value(LABELS)) < 2
    assert either.value("document.documentElement.scrollWidth") <= width


def test_on_a_phone_a_table_is_whole_or_says_that_it_has_more(either):
    either.resize(390)
    either.unfold()
    either.call("Page.captureScreenshot")  # which waits for a frame
    tables = either.value(
        """[...document.querySelectorAll(".scroll")].filter(x => x.checkVisibility()).map(x =>
        [x.scrollWidth > x.clientWidth, x.querySelector(".more").checkVisibility()])"""
    )
    assert tables[0] == [False, False]
    assert all(is_cut == has_hint for is_cut, has_hint in tables)


def test_in_print_all_fits_the_paper_and_can_be_read(either):
    either.call("Emulation.setEmulatedMedia", media="print")
    either.resize(A4)
    either.unfold()
    assert either.value("document.documentElement.scrollWidth") <= A4
    assert min(size for size, _ in either.value(LABELS)) >= 5.9


def test_the_page_stays_where_it_is_when_the_bar_takes_focus(either):
    either.resize(1280)
    either.value("scrollTo(0, 900); document.querySelector('nav :is(select, a)').focus()")
    either.press("Tab", 9)
    assert either.value("[document.activeElement.closest('nav') != null, scrollY]") == [True, 900]


def test_the_first_screen_is_short_and_the_appendix_is_folded(tab):
    assert 50 < len(tab.value(FIRST_SCREEN).split()) < 250
    assert "Bulk ESS" not in tab.value("document.body.innerText")
    tab.value("document.querySelector('summary').click()")
    assert "Bulk ESS" in tab.value("document.body.innerText")


def test_the_selector_shows_one_population_and_print_shows_all(tab, awkward):
    names = awkward.population.values.tolist()
    shown = """[...document.querySelectorAll("#forecasts .population h3")]
        .filter(x => x.checkVisibility()).map(x => x.textContent)"""
    for number, name in enumerate(names):
        tab.select(number)
        assert tab.value(shown) == [name]
        assert tab.value(CHARTS)[0]["title"] == f"{name}: Life expectancy at 65"
    assert not tab.value("document.querySelectorAll('script, b, img').length")
    tab.call("Emulation.setEmulatedMedia", media="print")
    assert tab.value(shown) == names


def test_a_chart_is_saved_as_csv_in_which_a_name_stays_text(tab, browser, report, tmp_path):
    to_folder = {"behavior": "allow", "downloadPath": str(tmp_path), "eventsEnabled": True}
    browser.call("Browser.setDownloadBehavior", **to_folder)
    tab.select(2)
    tab.value(
        """[...document.querySelectorAll("figure a")].find(x => x.checkVisibility()).click()"""
    )
    browser.wait(lambda event: event.get("params", {}).get("state") == "completed")
    (saved,) = map(pd.read_csv, tmp_path.glob("*.csv"))
    assert set(saved["population"]) == {"'=1+1"}
    whole = pd.read_csv(report / "tables/life-expectancy.csv").query('population == "\'=1+1"')
    for column in ("year", "observed", "5%", "50%"):
        np.testing.assert_allclose(saved[column], whole[column], rtol=1e-5)
