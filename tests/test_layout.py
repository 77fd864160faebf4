"""The package's shape, which import-linter does not see."""

import re
from collections import Counter

from manual import ROOT

PACKAGE = ROOT / "nfgrid"


def test_no_folder_has_over_fifteen_files():
    files = (p for p in PACKAGE.rglob("*") if p.is_file() and "__pycache__" not in p.parts)
    counts = Counter(path.parent for path in files)
    assert len(counts) > 10
    assert {folder: count for folder, count in counts.items() if count > 15} == {}


def test_the_architecture_page_names_the_folders_that_there_are():
    page = (ROOT / "docs/method/architecture.md").read_text(encoding="utf-8")
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert set(re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE)) == folders
