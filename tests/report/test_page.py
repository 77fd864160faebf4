import csv
import json
import os
import re
import shutil
import subprocess
from html import unescape

import matplotlib
import numpy as np
import pytest

from nfgrid.errors import InputError
from nfgrid.report.figure import Figure, panels
from nfgrid.report.page import Table, write_report
from nfgrid.runtime.folder import RunFolder

NAME = '=<img src="http://localhost:1/x" onerror="document.title=1"> $\\nothing{$'

PROBE = """<script>
const column = (n) => [...document.querySelectorAll("tbody tr")].map((r) => r.cells[n].textContent);
const click = (n) => (document.querySelectorAll("th button")[n].click(), column(n));
addEventListener("load", () => {
  const seen = {
    up: click(0), down: click(0), words: click(1), errors, title: document.title,
    requests: performance.getEntriesByType("resource").map((entry) => entry.name),
    images: [...document.images].map((image) => image.naturalWidth > 0),
    overflow: (document.body.style.width = "360px", document.body.scrollWidth - 360),
  };
  document.body.innerHTML = "<pre></pre>";
  document.body.firstChild.textContent = JSON.stringify(seen);
});
</script>"""
LISTENERS = """<script>
const errors = [];
addEventListener("error", (event) => errors.push(event.message ?? "a resource failed"), true);
addEventListener("securitypolicyviolation", (event) => errors.push(event.blockedURI));
</script>"""


def figure():
    plot, (box,) = panels()
    box.semilogy([1e-9, 1.0, 1e3], label=NAME)
    box.legend()
    return Figure("f", NAME, NAME, plot, {"x": np.array([-1.5e-9, np.nan]), NAME: [NAME, "b"]})


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    table = Table(
        NAME, {"x": [10.0, np.nan, -2.0, 9.0], NAME: ["0 10", "0 2", NAME, "0 1"]}, NAME, 0
    )
    with RunFolder(tmp_path_factory.mktemp("run"), "print") as folder:
        folder.claim()
        write_report(folder, NAME, [NAME], [NAME], [NAME], [table], [figure()], [NAME], NAME)
    return folder.path / "report.html"


def test_warnings_come_first_and_names_stay_text(page):
    text = page.read_text(encoding="utf-8")
    assert re.findall("<h2>(.*)</h2>", text)[:3] == ["Warnings", "Setup", "What to cite"]
    assert "<img src=" not in text
    assert not re.findall(r'(?:src|href)="(?!data:|#)', text)


def test_a_figure_is_saved_with_its_numbers_and_changes_no_setting(tmp_path):
    before = dict.copy(matplotlib.rcParams)
    assert figure().save(tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    with (tmp_path / "a.csv").open(encoding="utf-8") as file:
        assert list(csv.reader(file)) == [["x", f"'{NAME}"], ["-1.5e-09", f"'{NAME}"], ["", "b"]]
    assert dict.copy(matplotlib.rcParams) == before
    with pytest.raises(InputError, match=r"\.pdf"):
        figure().save(tmp_path / "a.csv")


def test_a_browser_sorts_the_table_with_no_error_or_request(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("Chromium is not on PATH")
    probed = tmp_path / "probed.html"
    text = page.read_text(encoding="utf-8").replace("<head>", "<head>" + LISTENERS)
    probed.write_text(text.replace("</body>", PROBE + "</body>"), encoding="utf-8")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--dump-dom"),
        f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    done = subprocess.run(
        [browser, *flags, probed.as_uri()], capture_output=True, timeout=120, check=True
    )
    seen = json.loads(unescape(re.search("<pre>(.*)</pre>", done.stdout.decode())[1]))
    assert seen == {
        "up": ["-2", "9", "10", ""],
        "down": ["10", "9", "-2", ""],
        "words": [NAME, "0 1", "0 2", "0 10"],
        "errors": [],
        "title": NAME,
        "requests": [],
        "images": [True],
        "overflow": 0,
    }
