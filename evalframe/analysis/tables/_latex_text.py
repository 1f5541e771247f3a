"""Plain text as LaTeX that needs no package, and the room that it takes."""

import re
import unicodedata

GREEK = {
    "SMALL": "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
    "sigma tau upsilon phi chi psi omega",
    "CAPITAL": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
}
ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r'\texttt{"}',
    "é": r"\'e",
    "°": r"$^\circ$",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{SCRIPT SMALL L}": r"$\ell$",
    "\N{MINUS SIGN}": "$-$",
    "†": r"$\dagger$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    **{chr(ord("\N{SUBSCRIPT ZERO}") + digit): f"$_{digit}$" for digit in range(10)},
    # pdfLaTeX stops at a Greek letter in text.
    **{
        unicodedata.lookup(f"GREEK {case} LETTER {name.replace('mbda', 'mda')}"): rf"$\{name}$"
        for case, names in GREEK.items()
        for name in names.split()
    },
    # At the start of a row these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
}
# Beyond ASCII, the default fonts have these, and the Latin letters with any accent but an ogonek.
SYMBOLS = "±×²³ßøØæÆłŁ–—‘’“”…"  # noqa: RUF001
LAST_LATIN, OGONEK = "\u017f", "\u0328"
# Widths at \footnotesize, in points, a little above those of Computer Modern.
NARROW, USUAL, WIDE = 2.9, 4.5, 7.1


def escape(text: str) -> str:
    text = "".join(ESCAPES.get(character) or _printable(character) for character in text)
    text = re.sub(r"(?:(?<== )|^)-(?=\d)", "$-$", text)
    return re.sub("-(?=-)", "-{}", text)  # two would make a dash


def width(text: str) -> float:
    """In points."""
    return sum(map(_width, text))


def _width(character: str) -> float:
    if character in " .,:;()-il":
        return NARROW
    if re.match("[0-9_a-ln-vx-z]", character):
        return USUAL
    return WIDE * (1 if character in ESCAPES else len(_printable(character)))


def _printable(character: str) -> str:
    parts = unicodedata.normalize("NFD", character)
    latin = parts[0].isascii() and character <= LAST_LATIN and OGONEK not in parts
    return character if latin or character in SYMBOLS else f"{{[}}U+{ord(character):04X}]"
