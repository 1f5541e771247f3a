"""Random streams that depend only on the seed, the cell and the trial's index.

Trials are drawn a page at a time, so that NumPy works on whole arrays. A page's length depends
only on the size of a trial, and a page is always drawn whole: no trial depends on how many
trials were asked for, or on where a block begins.
"""

import hashlib
import json
import math
from collections.abc import Iterator

import numpy as np

from evalframe._base import Complexes, Reals

# These two are part of the store format: changing either changes every trial.
PAGE_ENTRIES = 2**18  # 4 MB of complex numbers
LONGEST_PAGE = 1024


def page_length(entries_per_trial: int) -> int:
    """Trials in a page: a power of two."""
    fitting = max(1, min(LONGEST_PAGE, PAGE_ENTRIES // entries_per_trial))
    return 1 << (fitting.bit_length() - 1)


def pages(start: int, stop: int, length: int) -> Iterator[tuple[int, slice]]:
    """Each page that overlaps trials ``start:stop``, with the part of it that they cover."""
    for page in range(start // length, -(-stop // length)):
        first = page * length
        yield page, slice(max(start - first, 0), min(stop - first, length))


def stream(seed: int, *key: int | float | str) -> np.random.Generator:
    """An independent generator for each key, such as ``(*cell, page, "noise")``."""
    # 5, 5.0 and -0.0, 0 must each name one stream.
    parts = [part if isinstance(part, str) else float(part) + 0.0 for part in key]
    digest = hashlib.sha256(json.dumps([seed, *parts]).encode()).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest, "little")))


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], deviation: float | Reals = 1.0
) -> Complexes:
    """Circular Gaussian samples whose mean square is ``deviation ** 2``."""
    samples = rng.standard_normal(2 * math.prod(shape)).view(np.complex128).reshape(shape)
    samples *= deviation * math.sqrt(0.5)
    return samples
