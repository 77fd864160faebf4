"""Recipes that benchmarks/fuzz.py found to give a traceback, or to take minutes."""

import pytest

from nfgrid.errors import InputError
from nfgrid.recipe.loading import load_job


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('zmatrix = ".."', "line 3: molecule.zmatrix .* is a folder"),
        (" " * 10**5 + "\natom = 1", "line 4"),
    ],
    ids=["folder", "long line"],
)
def test_a_damaged_recipe_is_refused_by_its_line(tmp_path, lines, message):
    (tmp_path / "a.toml").write_text(f'[molecule]\npotential = "h2s_ayt2"\n{lines}')
    with pytest.raises(InputError, match=message):
        load_job(tmp_path / "a.toml")
