import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from nfgrid.errors import RunError, StoreError
from nfgrid.files import shipped
from nfgrid.recipe.cli import main
from nfgrid.recipe.loading import load_job
from nfgrid.recipe.verbs import VERBS

COMMAND = [sys.executable, "-m", "nfgrid.recipe"]


@pytest.fixture(autouse=True)
def starter(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new", "mine"]) == 0
    capsys.readouterr()


def test_the_starter_loads_and_is_never_written_over_a_file(capsys):
    assert load_job("mine.toml").recipe.molecule.atoms == ("S", "H", "H")
    Path("mine.toml").write_text("edited")
    assert main(["new", "mine.toml"]) == 2
    assert "already exists" in capsys.readouterr().err
    assert Path("mine.toml").read_text() == "edited"


def test_the_list_gives_names_and_titles(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(shipped, "RECIPES", tmp_path)
    assert main(["run", "--list"]) == 0
    assert capsys.readouterr().out == "mine  My molecule\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["mien.toml"], "Did you mean 'mine.toml'"),
        (["mine.toml", "--set", "molecule.atoms=[S,H,Xq]"], "no element 'Xq'"),
        (["mine.toml", "--out", "mine.toml/out"], "mine.toml is not a folder"),
    ],
)
def test_bad_input_ends_with_status_2_before_any_heavy_import(arguments, cause):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert "pydantic" in imported
    assert not imported & {"jax", "xarray", "scipy", "dask", "zarr", "matplotlib"}
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (KeyboardInterrupt(), 130, "Interrupted"),
        (MemoryError(), 1, "out of memory"),
        (OSError(errno.ENOSPC, "No space left on device"), 1, "disk is full"),
        (RunError("It diverged."), 1, "It diverged."),
        (StoreError("A chunk is missing."), 2, "A chunk is missing."),
    ],
)
def test_each_failure_has_its_status_and_message(monkeypatch, capsys, error, status, words):
    def fail(_):
        raise error

    monkeypatch.setitem(VERBS, "run", VERBS["run"]._replace(act=fail))
    assert main(["run", "mine.toml"]) == status
    assert words in capsys.readouterr().err


def test_a_closed_pipe_gives_no_traceback():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "--list"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_messages_print_under_an_ascii_locale():
    Path("mine.toml").write_text('[train]\nloss = "cm⁻¹"', encoding="utf-8")
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([*COMMAND, "mine.toml"], capture_output=True, env=ascii_only)
    assert done.returncode == 2
    assert 'not "cm⁻¹"' in done.stderr.decode()
