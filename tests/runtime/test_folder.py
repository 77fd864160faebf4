import os
import subprocess
import sys
from contextlib import suppress

import pytest

from nfgrid.errors import InputError
from nfgrid.runtime.folder import RunFolder


def run(path, fingerprint, *, ending=None, **options):
    with suppress(KeyboardInterrupt), RunFolder(path, fingerprint, **options) as folder:
        folder.claim()
        folder.write_text("levels.csv", fingerprint)
        folder.write_text(f"figures/{fingerprint}.csv", fingerprint)
        if ending:
            raise ending
    return folder


def visible(path):
    files = (file for file in path.rglob("*") if file.is_file() and ".nfgrid" not in file.parts)
    return {file.relative_to(path).as_posix(): file.read_text() for file in files}


def test_checking_makes_nothing(tmp_path):
    with RunFolder(tmp_path / "runs" / "a", "a"):
        assert list(tmp_path.iterdir()) == []


def test_the_same_run_resumes_and_a_different_one_is_refused(tmp_path):
    assert not run(tmp_path, "a").resumed
    assert run(tmp_path, "a").resumed
    with pytest.raises(InputError, match=r"different run.*--overwrite"):
        run(tmp_path, "b")
    assert visible(tmp_path) == {"levels.csv": "a", "figures/a.csv": "a"}


def test_overwrite_resumes_an_interrupted_run_and_repeats_a_finished_one(tmp_path):
    run(tmp_path, "a", ending=KeyboardInterrupt(), overwrite=True)
    assert run(tmp_path, "a", overwrite=True).resumed
    assert not run(tmp_path, "a", overwrite=True).resumed


def test_overwrite_removes_the_old_results_and_nothing_else(tmp_path):
    run(tmp_path, "a").checkpoint("train").save({}, {})
    (tmp_path / "figures" / "mine.png").write_text("mine")
    (tmp_path / "grid.zarr.partial").mkdir()
    (tmp_path / "grid.zarr.partial" / "chunk").write_text("a")
    assert not run(tmp_path, "b", overwrite=True).checkpoint("train").path.exists()
    assert visible(tmp_path) == {
        "levels.csv": "b",
        "figures/b.csv": "b",
        "figures/mine.png": "mine",
    }
    assert not (tmp_path / ".nfgrid" / "replaced").exists()


def test_bad_input_found_late_puts_the_old_results_back(tmp_path):
    run(tmp_path, "a")
    with pytest.raises(InputError, match="NaN"):
        run(tmp_path, "b", overwrite=True, ending=InputError("The surface gave NaN."))
    assert visible(tmp_path) == {"levels.csv": "a", "figures/a.csv": "a"}
    assert run(tmp_path, "a").resumed


@pytest.mark.parametrize("name", ["report.html", "figures/a.csv"])
def test_a_users_file_with_the_name_of_an_output_is_kept(tmp_path, name):
    (tmp_path / "figures").mkdir()
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        run(tmp_path, "a")
    assert visible(tmp_path)[name] == "mine"


def test_a_store_that_the_run_reads_is_never_replaced(tmp_path):
    (tmp_path / "flow.zarr").mkdir()
    with pytest.raises(InputError, match=r"This run reads .*flow\.zarr"):
        run(tmp_path, "a", overwrite=True, inputs=[tmp_path / "flow.zarr"])


def test_a_run_that_made_no_result_leaves_the_folder_free(tmp_path):
    with suppress(InputError), RunFolder(tmp_path, "a") as folder:
        folder.claim()
        raise InputError("The surface gave NaN.")
    run(tmp_path, "b")
    assert visible(tmp_path)["levels.csv"] == "b"


def test_a_damaged_manifest_does_not_expose_the_results(tmp_path):
    run(tmp_path, "a")
    (tmp_path / ".nfgrid" / "run.json").write_text('{"format": 1, "fing')
    with pytest.raises(InputError, match="unknown origin"):
        run(tmp_path, "a")


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "runs").touch()
    with pytest.raises(InputError, match="runs is not a folder"):
        RunFolder(tmp_path / "runs" / "a", "a").check()


@pytest.mark.skipif(not hasattr(os, "setuid"), reason="needs POSIX permissions")
def test_a_read_only_folder_is_refused(tmp_path):
    script = (
        "import os; from nfgrid.runtime.folder import RunFolder\n"
        "if os.getuid() == 0: os.setuid(65534)  # root may write anywhere\n"
        "RunFolder('out', 'a').check()"
    )
    tmp_path.chmod(0o555)
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    tmp_path.chmod(0o700)
    assert b"InputError: The run's folder out is not writable: Permission denied" in done.stderr


def test_a_live_run_holds_the_folder_until_it_is_killed(tmp_path):
    script = (
        "import sys; from nfgrid.runtime.folder import RunFolder\n"
        "folder = RunFolder(sys.argv[1], 'a'); folder.claim(); print(flush=True); input()"
    )
    command = [sys.executable, "-c", script, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        with pytest.raises(InputError, match="Another run is using"):
            run(tmp_path, "a", overwrite=True)
        first.kill()
    assert run(tmp_path, "a").resumed
