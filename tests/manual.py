"""The examples folder, and the code blocks of the manual."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"


def blocks(page):
    """Each fenced block's language, its text, and the text that leads up to it."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    found = re.findall(r"(.*?)^```(\w*)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)
    return [(language, body, before) for before, language, body in found]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """Import this where runs are small: drawing would take longer than solving."""
    monkeypatch.setattr("nfgrid.report.vibrational.figures", lambda *_: [])
