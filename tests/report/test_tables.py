import numpy as np
import pytest

from nfgrid.report.tables import csv_text, plain_text


@pytest.mark.parametrize("text", [csv_text, plain_text])
def test_no_error_prints_as_zero(text):
    errors = np.geomspace(1.234e-12, 123.4, 30)
    printed = [float(line) for line in text({"error": errors}, 4).splitlines()[1:]]
    assert printed == pytest.approx(errors, rel=0.05, abs=0)
