"""Creates, grows and repairs a store, always by writing a new one and swapping it in."""

import shutil
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.store._format import STAGING
from evalframe.store._lock import Lock
from evalframe.store._schema import Header, Labels
from evalframe.store._zarr._blocks import Blocks
from evalframe.store._zarr._header import arrays_of, write_header
from evalframe.store._zarr._swap import swap_in

Reader = Callable[[str, Labels, slice], NDArray[Any]]


def rewrite(lock: Lock, header: Header, read_old: Reader | None) -> None:
    """Replace the locked folder's store. Until the swap, the old one stays whole and in place."""
    staging = lock.folder / f"{STAGING}.{lock.token}"
    arrays = arrays_of(staging, header)
    try:
        staging.mkdir()
        for name in arrays:
            (staging / name).mkdir()
        write_header(staging, header, arrays)
        arrays["trial"].write({}, np.arange(header.trials))
        if read_old is not None:
            _copy(read_old, Blocks(arrays, header.variables), header.labels)
        swap_in(staging, lock)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _copy(read_old: Reader, blocks: Blocks, labels: Labels) -> None:
    for index in blocks.indices():
        region = blocks.region(index)
        part = {name: labels[name][region[name]] for name in labels}
        if read_old("status", part, region["trial"]).any():
            values = {name: read_old(name, part, region["trial"]) for name in blocks.variables}
            blocks.write(index, values)
