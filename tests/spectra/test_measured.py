import numpy as np
import pytest

from nfgrid.errors import InputError
from nfgrid.spectra.measured import read_measured
from nfgrid.spectra.thermal import shortfall


@pytest.mark.parametrize(
    "text",
    [
        "1200.5 0.25\n1201.5 -1e-3\n",
        "\ufeffwavenumber (cm-1),absorbance\r\n1201.5,-0.001\r\n1200.5,0.25\r\n",
        '# from the bench\n"x";"y"\n1200,5;0,25;\n1201,5;-0,001;\n;;\n',
        "1200,5\t0,25\n1201,5\t−1,0D-3  # noise\n",
        "wavenumber,absorbance,remarks\n1200.5,0.25,checked\n1201.5,-0.001,\n",
        "resolution 0.5\nabsorbance,wavenumber\n0.25,1200.5\n-0.001,1201.5\n",
    ],
)
def test_a_measured_spectrum_reads_however_it_was_saved(tmp_path, text):
    (tmp_path / "a.txt").write_bytes(text.encode())
    np.testing.assert_allclose(read_measured(tmp_path / "a.txt"), [[1200.5, 1201.5], [0.25, -1e-3]])


@pytest.mark.parametrize("text", ["", "1 2 3\n4 5 6\n", "1,5,2,5\n2,5,3,5\n", "1 2\n2 oops\n3 4\n"])
def test_a_file_that_is_not_two_columns_is_refused(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match="two"):
        read_measured(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ("wavelength (nm),A", "first"),
        ("nan,3", "line 1"),
        (",3", "line 1"),
        ("#DIV/0!,3", "line 1"),
        ("0,1\n#N/A,3", "line 2"),
        ("wavenumber,absorbance\nabout 0.5,3", "line 2"),
    ],
)
def test_other_quantities_and_a_faulty_first_row_are_refused(tmp_path, head, message):
    (tmp_path / "a.txt").write_text(f"{head}\n1,2\n3,4\n")
    with pytest.raises(InputError, match=message):
        read_measured(tmp_path / "a.txt")


@pytest.mark.parametrize(("jmax", "below"), [(8, 1e4), (12, 1e4), (60, 900)])
def test_what_a_partition_function_lacks_is_estimated_within_a_factor_of_three(jmax, below):
    j = np.arange(100)
    energy, weight = 5.0 * j * (j + 1), (2 * j + 1.0) ** 2
    terms, kept = weight * np.exp(-1.438776877 * energy / 296), (j <= jmax) & (energy <= below)
    estimate = max(shortfall(energy[kept], weight[kept], j[kept], (jmax, below), 296))
    assert 1 / 3 < estimate / (terms[~kept].sum() / terms[kept].sum()) < 3
