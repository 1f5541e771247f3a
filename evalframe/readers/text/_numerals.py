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
MISSING = {"na", "n/a", "#n/a", "<na>", "null", "none"}
_STARTS_LIKE_A_NUMBER = re.compile(r"[(+\-.,\s]*\d|#[A-Z#]")
_GROUPED = re.compile(r"(?<![\d,])[1-9]\d{0,2},\d{3}(?![\deE])")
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


def is_label(cell: str) -> bool:
    return bool(cell) and parse_number(cell) is None and not _STARTS_LIKE_A_NUMBER.match(cell)


def fault_of(cell: str) -> str:
    if not cell:
        return "the cell is empty; write NaN for a missing value"
    if re.fullmatch(r"\(\s*[\d.]+\s*\)", cell):
        return f"{cell[:40]!r} is negative in accounting's notation only; write it without brackets"
    return f"{cell[:40]!r} is not a number such as 1.5, 1+2j or 1 - 2i"


def check_commas(cells: list[tuple[int, str]], delimiter: str) -> None:
    """Refuse commas that may group thousands. Each cell comes with its line."""
    commas = [(line, cell) for line, cell in cells if "," in cell]
    if not commas:
        return
    has_points = any("." in cell for _, cell in cells)
    all_grouped = all(len(_GROUPED.findall(cell)) == cell.count(",") for _, cell in commas)
    if has_points or (all_grouped and delimiter != ";"):
        line, cell = commas[0]
        raise ValueError(
            f"line {line}: the comma in {cell[:40]!r} could be a decimal mark or a separator; "
            "save the file with one kind of decimal mark and no thousands separators"
        )
