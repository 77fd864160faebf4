from commands import nfgrid, settings

from nfgrid.store.reading import open_store

RECIPE = '[molecule]\natoms = ["S", "H@1.5", "H"]\npotential = "h2s_ayt2"\n'


def test_a_warning_stands_in_the_summary_the_report_and_the_results_also_from_the_grid(tmp_path):
    (tmp_path / "odd.toml").write_text(RECIPE)
    small = settings("train.steps=0", "solve.pmax=4", "solve.states=2", "report.states=[]")
    first, again = tmp_path / "first", tmp_path / "again"
    for source, out in (([tmp_path / "odd.toml", *small], first), ([first / "grid.zarr"], again)):
        closing = nfgrid("run", *source, "--out", out).out
        stored = open_store(out / "results.zarr").dataset("levels").attrs["warnings"]
        for text in (closing, (out / "report.html").read_text(), " ".join(stored)):
            assert "H@1.5 is far from any isotope" in text
