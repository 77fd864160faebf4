import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfgrid.errors import InputError
from nfgrid.files.text import parse_number, read_text, to_number

TEXT = "S\n\nH 1 -1.3359  # Å\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_encoding_and_line_end_reads_alike(tmp_path, mark, end, encoding):
    saved = mark + TEXT.replace("\n", end).replace("-", "\u2212").replace(" ", "\xa0")
    (tmp_path / "a").write_bytes(saved.encode(encoding))
    assert read_text(tmp_path / "a", "file") == TEXT


def test_a_windows_code_page_is_read(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    assert read_text(tmp_path / "a", "file") == TEXT


def test_a_stray_byte_leaves_the_rest_of_a_utf8_file_alone(tmp_path):
    (tmp_path / "a").write_bytes("d = \u221260 # Å, ".encode() + b"92\xb0")
    assert read_text(tmp_path / "a", "file") == "d = -60 # Å, 92°"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04\x14\x00\x00\x08", "not a plain text"),
        (b"{\\rtf1 S}", "not a plain text"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (b"x" * 101, "larger than the limit"),
    ],
)
def test_what_is_not_a_small_text_is_refused(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", "recipe", limit=100)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"recipe .*absent does not exist"):
        read_text(tmp_path / "absent", "recipe")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, "recipe")


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_survive_python_and_fortran_spellings(value):
    assert to_number(repr(value)) == value
    assert to_number(f"{value:.17e}".replace("e", "D")) == value
    assert to_number(repr(value).replace(".", ","), decimal_comma=True) == value


def test_fortran_may_drop_the_letter_of_a_long_exponent():
    assert to_number("0.25-100") == 0.25e-100


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1_0", "1,5", "1-100", "1.2.3"])
def test_what_is_no_finite_number_is_refused_with_its_place(text):
    with pytest.raises(InputError, match=r"a\.csv, line 3"):
        parse_number(text, "a.csv, line 3")
