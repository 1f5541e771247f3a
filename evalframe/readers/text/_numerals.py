"""One cell of a text file as a number, in the spellings of NumPy, MATLAB and Excel."""

import re
import unicodedata

UNSIGNED = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?|(?i:nan|inf(?:inity)?))"
_IMAGINARY = rf"(?:(?P<imaginary>{UNSIGNED})\s*\*?\s*(?:[ijIJ]|im)|[ij])"
# Old NumPy writes a negative imaginary part as "+-2j".
_COMPLEX = re.compile(
    rf"(?:(?P<real>[+-]?\s*{UNSIGNED})\s*(?=[+-]|$))?"
    rf"(?:(?P<sign>\+\s*-|[+-]?)\s*{_IMAGINARY})?"
)
MISSING = {"na", "n/a", "#n/a", "null", "none"}
# Dashes that word processors put for a minus sign, and characters that have no width.
_LOOKALIKES = {
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), "-"),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"), ""),
    **dict.fromkeys(map(ord, "\u201c\u201d"), '"'),
}


def plain_characters(text: str) -> str:
    if text.isascii():
        return text
    # Only spaces and full-width forms: NFKC as a whole would turn a superscript into a digit.
    wide = re.compile("[\xa0\u2000-\u200a\u202f\u3000\uff01-\uff5e]")
    return wide.sub(lambda c: unicodedata.normalize("NFKC", c[0]), text).translate(_LOOKALIKES)


def parse_number(cell: str) -> float | complex | None:
    """None for a cell that is no number. A comma is a decimal mark."""
    if "_" in cell:  # Python would read 1_0 as 10
        return None
    try:
        return complex(cell) if "j" in cell else float(cell)
    except ValueError:
        pass
    if cell.lower() in MISSING:
        return float("nan")
    if cell.startswith("(") and cell.endswith(")"):
        cell = cell[1:-1].strip()
        if not cell.lower().endswith(("i", "j", "im")):  # C++'s (re,im), or a spreadsheet's minus
            return None
    match = _COMPLEX.fullmatch(cell) if cell else None
    if match is None:
        return None
    real = _float(match["real"] or "0")
    if match["sign"] is None:
        return real
    imaginary = _float(match["imaginary"] or "1")
    return complex(real, -imaginary if "-" in match["sign"] else imaginary)


def _float(numeral: str) -> float:
    return float("".join(numeral.split()).lower().replace(",", ".").replace("d", "e"))
