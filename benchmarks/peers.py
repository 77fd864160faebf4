"""Has PyExoCross and HAPI read a run's exports offline, and compares their cross-sections to ours.

PyExoCross needs an older NumPy, so give both an environment of their own:

    python3 -m venv peers && peers/bin/pip install pyexocross beautifulsoup4 hitran-api
    python benchmarks/peers.py runs/h2s_spectrum peers/bin/python
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

WINDOW, WIDTH, STEP = (1100, 1300), 0.2, 0.02


def in_pyexocross(folder: Path) -> np.ndarray:
    import pyexocross

    molecule, isotopologue, dataset = next(folder.glob("exomol/*/*/*")).parts[-3:]
    pyexocross.cross_sections(
        database="ExoMol",
        molecule=molecule,
        isotopologue=isotopologue,
        dataset=dataset,
        read_path=f"{folder}/exomol/",
        save_path=f"{folder}/out/",
        logs_path=f"{folder}/out/log",
        temperatures=[296],
        profile="Gaussian",
        alpha_hwhm=WIDTH,
        min_range=WINDOW[0],
        max_range=WINDOW[1],
        bin_size=STEP,
        cutoff=5.0,
        ncputrans=1,
        ncpufiles=1,
    )
    return np.loadtxt(next(folder.glob("out/**/*.xsec"))).T


def in_hapi(folder: Path) -> np.ndarray:
    """Lorentzian lines, divided by the natural abundance."""
    import hapi

    hapi.db_begin(str(folder))
    key = tuple(int(hapi.getColumn("lines", name)[0]) for name in ("molec_id", "local_iso_id"))
    x, y = hapi.absorptionCoefficient_Lorentz(
        SourceTables="lines",
        WavenumberRange=WINDOW,
        WavenumberStep=STEP,
        WavenumberWing=50,
        Environment={"T": 296, "p": WIDTH / 0.07},
    )
    return np.array([x, y / hapi.abundance(*key)])


PEERS = {"gaussian": in_pyexocross, "lorentzian": in_hapi}


def compare(run: Path, python: str) -> None:
    from nfgrid import figures
    from nfgrid.recipe.cli import main

    with tempfile.TemporaryDirectory() as scratch:
        results = str(run / "results.zarr")
        main(["export", results, f"{scratch}/exomol", "--format", "exomol"])
        main(["export", results, f"{scratch}/lines.par"])
        for profile, peer in PEERS.items():
            subprocess.run(
                [python, __file__, scratch, profile], check=True, stdout=subprocess.DEVNULL
            )
            x, theirs = np.array(json.loads(Path(scratch, "answer.json").read_text()))
            keys = {"temperature": 296, "window": WINDOW, "width": WIDTH, "profile": profile}
            ours = figures.spectrum(run, **keys).numbers
            inside = (ours["wavenumber"] > WINDOW[0] + 2) & (ours["wavenumber"] < WINDOW[1] - 2)
            gap = np.interp(ours["wavenumber"], x, theirs) - ours["cross_section"]
            print(f"{peer.__name__}: {abs(gap[inside]).max() / theirs.max():.1e} of the peak off")


if __name__ == "__main__":
    if sys.argv[2] in PEERS:
        answer = PEERS[sys.argv[2]](Path(sys.argv[1]))
        Path(sys.argv[1], "answer.json").write_text(json.dumps(answer.tolist()))
    else:
        compare(Path(sys.argv[1]), sys.argv[2])
