"""WAV files, as ``(sample, channel)``. Integers keep their stored values, with silence at 0.

SciPy's reader loads a file whole and trusts the lengths in its header, so the chunks are read here.
"""

import struct
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from evalframe.readers._raw import BinaryArray
from evalframe.readers._stored import ConvertedArray, StoredArray

PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
SAMPLE_BYTES = {PCM: (1, 2, 3, 4, 8), FLOAT: (4, 8)}
MOST_CHUNKS = 1000  # before the samples; real files have a handful
# A program that writes to a pipe cannot know the length, and states one this near 2 or 4 GiB.
PLACEHOLDER_MARGIN = 2**16


def open_wav(path: Path) -> StoredArray:
    try:
        with path.open("rb") as file:
            order, description, length = _find_samples(file, path.stat().st_size)
            start = file.tell()
        encoding, channels, rate, frame = struct.unpack_from(f"{order}HHI4xH", description)
        if encoding == EXTENSIBLE:
            [encoding] = struct.unpack_from(f"{order}I", description, 24)
    except (struct.error, ValueError) as error:
        raise ValueError(f"{path} is truncated or damaged, or is not WAV: {error}") from None
    width = frame // max(channels, 1)
    if width not in SAMPLE_BYTES.get(encoding, ()) or width * channels != frame or not rate:
        raise ValueError(f"{path} is compressed or damaged; convert it to uncompressed WAV")
    shape = (length // frame, channels) if channels > 1 else (length // frame,)
    kind = "f" if encoding == FLOAT else "u" if width == 1 else "i"
    # NumPy has no type of 24 bits, so such a sample is read as a signed and an unsigned part.
    parts = [("low", f"{order}u2"), ("high", "i1")]
    item = np.dtype(
        f"{order}{kind}{width}" if width != 3 else parts if order == "<" else parts[::-1]
    )
    samples = ConvertedArray(BinaryArray(path, item, shape, start), _signed)
    samples.axes = ("sample", "element") if channels > 1 else None
    samples.sample_rate = rate
    return samples


def _signed(samples: NDArray[Any]) -> NDArray[Any]:
    if samples.dtype.names:
        return np.asarray(samples["high"].astype(np.int32) << 16 | samples["low"])
    return samples.astype(np.int16) - 128 if samples.dtype == np.uint8 else samples


def _find_samples(file: IO[bytes], size: int) -> tuple[str, bytes, int]:
    """Moves to the samples. Gives the byte order, the format chunk, and the samples' bytes."""
    magic = file.read(4)
    order = ">" if magic == b"RIFX" else "<"
    total, form = struct.unpack(f"{order}I4s", file.read(8))
    chunks: dict[bytes, bytes] = {}
    for _ in range(MOST_CHUNKS if form == b"WAVE" else 0):
        name, length = struct.unpack(f"{order}4sI", file.read(8))
        if name == b"data":
            break
        chunks[name] = file.read(min(length, 40))
        file.seek(length + length % 2 - len(chunks[name]), 1)
    else:
        raise ValueError("it has no chunk of samples")
    is_placeholder = any(abs(length - limit) <= PLACEHOLDER_MARGIN for limit in (2**31, 2**32))
    if magic == b"RF64":  # its true lengths have 64 bits, and stand in a chunk of their own
        total, length = struct.unpack_from("<QQ", chunks.get(b"ds64", b""))
        is_placeholder = length == 2**64 - 1
    held = size - file.tell()
    was_finished = total + 8 == size and length <= held
    if (is_placeholder or length == 0) and not was_finished:
        length = held
    if length > held:
        raise ValueError(f"its header states {length:,} bytes of samples, and it holds {held:,}")
    return order, chunks.get(b"fmt ", b""), length
