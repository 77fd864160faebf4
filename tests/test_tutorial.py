import csv
import re
import shlex
from pathlib import Path

import pytest
from manual import blocks, no_figures  # noqa: F401

from nfgrid.recipe.cli import main


def test_the_tutorials_commands_give_the_levels_that_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, body, before in blocks("tutorial.md"):
        if name := re.search(r"as `([\w.]+)`:\s*$", before):
            Path(name[1]).write_text(body, encoding="utf-8")
        elif language == "sh":
            for line in body.splitlines():
                assert main(shlex.split(line)[1:]) == 0, line
        elif language == "csv":
            shown = list(csv.DictReader(body.splitlines()))
    found = list(csv.DictReader(Path("runs/water/levels.csv").read_text().splitlines()))
    for wanted, row in zip(shown, found[:5], strict=True):
        assert float(row["excitation"]) == pytest.approx(float(wanted["excitation"]), abs=0.01)
        assert (row["label"], row["symmetry"]) == (wanted["label"], wanted["symmetry"])
    assert len(Path("water.states").read_text().splitlines()) == 10


def test_the_second_tutorial_gives_its_levels_and_exports_its_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("nfgrid.report.spectra.figures", lambda *_: [])
    for language, body, before in [*blocks("tutorial.md")[:2], *blocks("tutorial_spectrum.md")]:
        if name := re.search(r"as\s`([\w.]+)`:\s*$", before):
            Path(name[1]).write_text(body, encoding="utf-8")
        elif language == "sh":
            for line in body.splitlines():
                assert main(shlex.split(line)[1:]) == 0, line
        elif language == "csv":
            shown = list(csv.DictReader(body.splitlines()))
    found = csv.DictReader(Path("runs/lines/states.csv").read_text(encoding="utf-8").splitlines())
    assert len(shown) == 4
    for wanted, row in zip(shown, found, strict=False):
        assert float(row["excitation"]) == pytest.approx(float(wanted.pop("excitation")), abs=0.01)
        assert wanted.items() <= row.items()
    records = Path("water.par").read_text(encoding="ascii").splitlines()
    assert len(records) > 500
    assert set(map(len, records)) == {160}
