import pickle
import shutil
import sys
from pathlib import Path

import jax
import pytest

from nfgrid.errors import InputError
from nfgrid.surfaces.user_code import load_code


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def test_code_carries_what_it_uses_and_nothing_else(tmp_path):
    used = {
        "src/my-pes.py": "import terms, fit.core\nfrom pathlib import Path\n"
        "here = Path(__file__).parent\n"
        "paths = ['a.txt', here / 'data' / 'b.txt', here / f'c{1}.txt', '../d.txt']\n"
        "total = terms.T + fit.core.F + sum(int(Path(p).read_text()) for p in paths)",
        "src/terms.py": "T = 1",
        "src/fit/__init__.py": "",
        "src/fit/core.py": "from .more import F",
        "src/fit/more.py": "from terms import T\nF = 2 * T",
        "src/a.txt": "4",
        "src/data/b.txt": "8",
        "src/c1.txt": "16",
        "d.txt": "32",
    }
    write(tmp_path / "own", {**used, "src/notes.txt": "", "src/plot.py": ""})
    code = load_code("src/my-pes.py:total", tmp_path / "own")
    shutil.rmtree(tmp_path / "own")
    path, folder = list(sys.path), Path.cwd()
    assert {name for name, _ in code.files} == set(used)
    assert pickle.loads(pickle.dumps(code)).resolve() == 63
    assert (sys.path, Path.cwd()) == (path, folder)


def test_modules_of_one_name_never_mix_even_if_imported_late(tmp_path):
    codes = []
    for value in (1, 2):
        late = "def f():\n    import terms\n    return terms.T"
        write(tmp_path, {"a.py": late, "terms.py": f"T = {value}"})
        codes.append(load_code("a.py:f", tmp_path))
    assert [function() for function in [code.resolve() for code in codes]] == [1, 2]
    assert codes[0].fingerprint != codes[1].fingerprint
    assert "terms" not in sys.modules


def test_a_file_that_cannot_be_guessed_is_read_in_place_and_can_be_listed(tmp_path):
    source = "from pathlib import Path\nx = Path('k' + str(1)).read_text()"
    write(tmp_path, {"a.py": source, "k1": "found"})
    write(tmp_path, {"b/b.py": source.replace("'k' + str(1)", "'%c./%c1' % (46, 107)")})
    unseen, listed = (load_code("a.py:x", tmp_path, files) for files in ((), ("k*",)))
    assert load_code("b/b.py:x", tmp_path).resolve() == "found"
    (tmp_path / "k1").unlink()  # as on a worker that does not see the user's folder
    with pytest.raises(InputError, match=r"a\.py, line 2.*k1.*`files`"):
        unseen.resolve()
    assert listed.resolve() == "found"


def test_code_runs_once_and_in_64_bits_without_switching_them_on(tmp_path):
    (tmp_path / "a.py").write_text("import jax.numpy as jnp\nx = jnp.asarray(0.1)", "utf-16")
    before = jax.config.jax_enable_x64
    first, second = (load_code("a.py:x", tmp_path).resolve() for _ in range(2))
    assert first is second
    assert (first.dtype, jax.config.jax_enable_x64) == ("float64", before)


@pytest.mark.parametrize(
    ("spec", "source", "message"),
    [
        ("a.py", "", "water.py:energy"),
        ("b.py:f", "", "does not exist"),
        ("a.py:f", "x = 1\ndef f(:", "SyntaxError in a.py, line 2"),
        ("a.py:enrgy", "def energy(x): pass", "Did you mean energy"),
        ("a.py:f", "import no_such_package", "line 1.*Install the package"),
        ("a.py:f", "raise SystemExit(0)", "__main__"),
    ],
)
def test_code_that_cannot_load_is_explained(tmp_path, spec, source, message):
    write(tmp_path, {"a.py": source})
    with pytest.raises(InputError, match=message):
        load_code(spec, tmp_path).resolve()
