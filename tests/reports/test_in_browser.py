"""The report as Chromium shows it, driven through its debugging pipe."""

import json
import os
import select
import shutil
import subprocess

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
PROBE = """({
    text: document.body.innerText,
    markup: document.querySelectorAll("script, b, img").length,
    overflows: document.documentElement.scrollWidth > window.innerWidth,
    charts: [...document.querySelectorAll("figure")].map(figure => ({
        height: figure.querySelector("svg").getBoundingClientRect().height,
        marks: [...figure.querySelectorAll("path, use, image")]
            .filter(mark => mark.getBoundingClientRect().width > 0).length,
        text: figure.querySelector("svg").textContent,
    })),
})"""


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


@pytest.fixture
def browser(tmp_path):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not program or os.name != "posix":
        pytest.skip("needs chromium on PATH, and a POSIX shell")
    command = [program, *FLAGS.split(), f"--user-data-dir={tmp_path}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    # Chromium takes commands on descriptor 3, and answers on 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *command]
    with subprocess.Popen(shell, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


def test_every_chart_is_drawn_without_error_or_request_and_names_stay_text(
    browser, report, awkward
):
    url = (report / "report.html").as_uri()
    target = browser.call("Target.createTarget", url="about:blank")["targetId"]
    page = browser.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
    for domain in ("Page", "Network", "Log", "Runtime"):
        browser.call(f"{domain}.enable", page)
    browser.events.clear()
    browser.call("Page.navigate", page, url=url)
    browser.wait(lambda event: event.get("method") == "Page.loadEventFired")
    found = browser.call("Runtime.evaluate", page, expression=PROBE, returnByValue=True)
    found = found["result"]["value"]

    assert len(found["charts"]) >= 10
    for chart in found["charts"]:
        assert chart["height"] > 100 and chart["marks"] > 10
        assert "Simulated data" in chart["text"]
    assert not browser.seen("Log.entryAdded") + browser.seen("Runtime.exceptionThrown")
    requests = {event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")}
    assert {address for address in requests if not address.startswith("data:")} == {url}
    assert not found["markup"] and not found["overflows"]
    for name in awkward.population.values:
        assert name in found["text"]
        assert any(name in chart["text"] for chart in found["charts"])
