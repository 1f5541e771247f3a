"""WAV files, as ``(sample, channel)``. Integers keep their stored values, with silence at 0."""

import struct
import warnings
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from evalframe.readers._stored import LoadedArray, StoredArray, check_loadable

# A program that writes to a pipe cannot know the length, and states at least this.
UNKNOWN_LENGTH = 0x7FFF0000


def open_wav(path: Path) -> StoredArray:
    check_loadable(path, path.stat().st_size, "cut it into shorter files")
    with path.open("rb") as file:
        head = file.read(2**16)
    order = ">" if head.startswith(b"RIFX") else "<"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # of chunks such as a title
            if (
                head.startswith(b"RF64")
                or struct.unpack_from(f"{order}I", head, 4)[0] < UNKNOWN_LENGTH
            ):
                warnings.filterwarnings("error", "Reached EOF prematurely")
            rate, samples = wavfile.read(path)
        channels, block = struct.unpack_from(f"{order}H8xH", head, head.index(b"fmt ") + 10)
    except (ValueError, struct.error, UnboundLocalError, wavfile.WavFileWarning) as error:
        raise ValueError(f"{path} is truncated, or is not uncompressed WAV: {error}") from None
    if samples.dtype == np.uint8:
        samples = samples.astype(np.int16) - 128
    elif samples.dtype.kind == "i":  # SciPy puts 24 bits at the top of 32
        samples = samples >> 8 * (samples.itemsize - block // channels)
    stored = LoadedArray(samples.astype(samples.dtype.newbyteorder("="), copy=False))
    stored.axes = ("sample", "element") if channels > 1 else None
    stored.sample_rate = rate
    return stored
