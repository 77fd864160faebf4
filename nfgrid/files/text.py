"""Users' text files and the numbers in them, however they were saved."""

import codecs
import math
import re
from pathlib import Path

from nfgrid.errors import InputError

MAX_BYTES = 256 * 2**20
"""The largest text file that is read, unless the caller sets another limit."""

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_PLAIN = {
    "\n": re.compile("\r*\n|[\r\x85\u2028\u2029\f\v]"),
    " ": re.compile("[\xa0\u2000-\u200a\u202f\u205f\u3000]"),
    "-": re.compile("[\u2010\u2011\u2012\u2013\u2212]"),
    "": re.compile("[\ufeff\u200b-\u200f\u2060\u202a-\u202e\xad]"),
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_STRAY = re.compile("[\udc80-\udcff]+")
_COMMENT = re.compile(r"#(?!(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)).*")
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE | re.ASCII
)


def read_text(path: str | Path, what: str, *, limit: int = MAX_BYTES) -> str:
    """A file's text, with plain line ends, spaces and minus signs, and its line numbers kept.

    `what` names the file in messages, as in "Z-matrix" or "recipe". `limit` is in bytes.
    """
    data = read_bytes(path, what, limit=limit)
    try:
        text = _decode(data).rstrip("\x1a")  # DOS marks the end of a file so
    except UnicodeDecodeError as error:
        raise InputError(
            f"The {what} {path} is cut short or is not valid {error.encoding.upper()} text. "
            "Save it again as UTF-8."
        ) from None
    if _CONTROL.search(text) or text.startswith(("{\\rtf", "%PDF-")):
        raise InputError(f"The {what} {path} is not a plain text file. Save it as UTF-8 text.")
    for plain, pattern in _PLAIN.items():
        text = pattern.sub(plain, text)
    return text


def read_bytes(path: str | Path, what: str, *, limit: int = MAX_BYTES) -> bytes:
    """A file's content, or an InputError that says why it cannot be had."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"The {what} {path} is a folder. Name a file in it.")
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limit else file.read(limit + 1)
            too_large = len(data) > limit or path.stat().st_size > limit
    except FileNotFoundError:
        raise InputError(f"The {what} {path} does not exist. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"The {what} {path} cannot be read: {reason}.") from None
    if too_large:
        raise InputError(
            f"The {what} {path} is larger than the limit of {limit / 2**20:g} MiB. "
            "Check that it is the right file."
        )
    return data


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data:
        # Wide encodings without a mark: only the right one turns most of the file into ASCII.
        for encoding in _MARKS.values():
            head = data[:4096].decode(encoding, errors="replace")
            if "\0" not in head and sum(map(str.isascii, head)) > 0.6 * len(head):
                return data.decode(encoding)
    # Bytes that are not UTF-8 are read as Windows writes them. Code pages agree on ASCII, which
    # holds every keyword and number, so a wrong guess can garble a comment, or make a name fail to
    # match, but cannot change a value.
    return _STRAY.sub(_from_code_page, data.decode("utf-8", errors="surrogateescape"))


def _from_code_page(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", errors="surrogateescape").decode("cp1252", errors="replace")


def without_comment(line: str) -> str:
    """Up to the first #, unless that begins a spreadsheet's error, which must not hide its row."""
    return _COMMENT.sub("", line)


def to_number(text: str, *, decimal_comma: bool = False) -> float | None:
    """The finite number that `text` spells, as Python or Fortran writes it, or else None."""
    text = text.strip().replace("\u2212", "-")
    match = _NUMBER.fullmatch(text.replace(",", ".") if decimal_comma else text)
    # Fortran drops the letter from a three-digit exponent, but always writes the point.
    if match is None or (match[3] and "." not in match[1]):
        return None
    value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    return value if math.isfinite(value) else None


def parse_number(text: str, where: str, *, decimal_comma: bool = False) -> float:
    """As `to_number`, but raises an InputError that starts with `where`, as in "a.csv, line 3"."""
    value = to_number(text, decimal_comma=decimal_comma)
    if value is None:
        raise InputError(
            f"{where}: {text.strip()[:40]!r} is not a finite number. "
            "Write it as in 1.25, -3e-4 or 1.25D0."
        )
    return value
