"""Text from bytes, whichever way an editor or a spreadsheet saved them."""

import codecs
import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evalframe.readers.text._numerals import plain_characters

# About a million complex numbers, which take a few seconds to parse.
LARGEST_TEXT_BYTES = 2**25
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CONTROL_CHARACTERS = re.compile("[\0-\x08\x0e-\x19\x1b-\x1f]")


@contextmanager
def text_of(path: Path) -> Iterator[str]:
    """The text of a table. An error in parsing it is given the file's name."""
    size = path.stat().st_size
    if size > LARGEST_TEXT_BYTES:
        raise ValueError(
            f"{path} has {size / 2**20:,.0f} MiB, and text files are read up to "
            f"{LARGEST_TEXT_BYTES // 2**20} MiB; save it as .npy, HDF5 or a MAT-file"
        )
    try:
        # The code page only decides how titles read, and the dash that may stand for a minus.
        text = decode(path.read_bytes(), fallback="cp1252")
        if CONTROL_CHARACTERS.search(text):
            raise ValueError("it is not text; give its format, and for a raw file its dtype")
        yield plain_characters(text)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is truncated, or is not {error.encoding} text") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def encoding_of(data: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0:512:2], data[1:512:2]
    if odd.count(0) > len(odd) // 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) // 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def decode(data: bytes, fallback: str | None = None) -> str:
    """Text with plain newlines. Without a ``fallback`` code page, may raise UnicodeDecodeError."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        if fallback is None or encoding_of(data) != "utf-8":
            raise
        text = data.decode(fallback, errors="replace")
    # Joined files have marks in the middle, and DOS programs end a file with Ctrl-Z.
    return re.sub("\r*\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a\0"))


def looks_like_text(head: bytes) -> bool:
    text = head.decode(encoding_of(head), errors="replace")
    return not CONTROL_CHARACTERS.search(text) and any(digit in text for digit in "0123456789")
