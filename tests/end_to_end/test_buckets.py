"""Runs whose folder is a bucket, against moto's S3 server on the loopback address."""

import subprocess
import sys

import fsspec
import numpy as np
import pytest
import servers
from commands import assert_same_levels, energies, killed_at, nfgrid, together

from nfgrid.store.reading import open_store

pytestmark = together


@pytest.fixture(scope="module")
def bucket():
    with servers.bucket() as url:
        yield url


def test_workers_with_no_shared_folder_fill_a_bucket_and_resume_after_a_kill(
    bucket, frozen, unbroken, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    out, files = f"{bucket}/a run", fsspec.filesystem("s3", use_listings_cache=False)

    def chunks():
        listed = files.find(f"{out}/grid.zarr/grid/weight/c", detail=True)
        return {name: entry["LastModified"] for name, entry in listed.items()}

    with servers.Cluster(tmp_path, workers=2) as cluster:
        words = [*frozen, "--scheduler", cluster.address, "--out", out]
        with killed_at("Writing grid.zarr", 1, *words):
            assert "Another run is using" in nfgrid(*words, status=2).err
        assert "unfinished" in nfgrid("verify", f"{out}/grid.zarr", status=2).err
        before = chunks()
        assert f"{out}/levels.csv" in nfgrid(*words).out
    assert before.items() & chunks().items()
    found = open_store(f"{out}/results.zarr").dataset("levels")["energy"]
    np.testing.assert_allclose(found, energies(unbroken), rtol=0, atol=1e-6)
    assert files.cat(f"{out}/levels.csv").startswith(b"state")
    assert f"{out}/report.html" in nfgrid("report", out).out
    assert not [*tmp_path.glob("worker*/*"), *tmp_path.glob("s3*")]

    command = [sys.executable, "-m", "nfgrid.recipe", f"{out}/grid.zarr", "--out", "elsewhere"]
    subprocess.run(command, check=True, capture_output=True)
    assert_same_levels("elsewhere", unbroken)


def test_a_store_is_packed_and_exported_into_a_bucket(bucket, unbroken):
    nfgrid("pack", unbroken / "grid.zarr", f"{bucket}/a.zip")
    assert "chunks are sound" in nfgrid("verify", f"{bucket}/a.zip").out
    assert "exists" in nfgrid("pack", unbroken / "grid.zarr", f"{bucket}/a.zip", status=2).err
    nfgrid("export", f"{bucket}/a.zip", f"{bucket}/points.csv")
    assert fsspec.filesystem("s3").head(f"{bucket}/points.csv", 6) == b"point,"


def test_a_missing_bucket_is_named_and_not_made(bucket, frozen):
    assert "does not exist" in nfgrid(*frozen, "--out", "s3://absent/run", status=2).err
    assert not fsspec.filesystem("s3", use_listings_cache=False).exists("absent")
