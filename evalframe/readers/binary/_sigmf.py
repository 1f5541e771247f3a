"""SigMF recordings and archives, as ``(sample, channel)``. Integers keep their stored values."""

import warnings
from pathlib import Path
from typing import Any

from evalframe.readers._stored import StoredArray
from evalframe.readers.binary._raw import BinaryArray, pair_of

SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf")
# Up to this size the checksum is verified, which takes about a tenth of a second.
LARGEST_VERIFIED_BYTES = 2**26


def open_sigmf(path: Path) -> StoredArray:
    """The sigmf package reads the metadata; its own sample reader rounds doubles to singles."""
    recording = _recording(path)
    from sigmf.sigmffile import dtype_info

    if any(capture.get("core:header_bytes") for capture in recording.get_captures()[1:]):
        raise ValueError(f"{path} has headers between its samples; save it as a conforming dataset")
    info = dtype_info(recording.get_global_field("core:datatype"))
    item = pair_of(info["component_dtype"]) if info["is_complex"] else info["component_dtype"]
    channels = recording.get_global_field("core:num_channels", 1)
    shape = (recording.sample_count, channels) if channels > 1 else (recording.sample_count,)
    stored = BinaryArray(Path(recording.data_file), item, shape, recording.data_offset)
    stored.axes = ("sample", "element") if channels > 1 else None
    return stored


def _recording(path: Path) -> Any:
    try:
        from sigmf import sigmffile
    except ImportError:
        raise ValueError(
            f"{path} is SigMF, which needs the sigmf package: pip install sigmf"
        ) from None
    meta, data = path.with_suffix(".sigmf-meta"), path.with_suffix(".sigmf-data")
    if path.suffix == ".sigmf-data" and not meta.is_file():
        raise ValueError(f"{path} needs its metadata, {meta.name}, in the same folder")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "Data source")  # how it reports a short file
            recording = sigmffile.fromfile(str(path), skip_checksum=True)
            source = getattr(recording, "data_file", None)
            if source == data and data.stat().st_size <= LARGEST_VERIFIED_BYTES:
                recording.calculate_hash()
    except Exception as problem:  # bad metadata surfaces from json, jsonschema, tarfile and NumPy
        reason = str(problem).partition("\n")[0]
        raise ValueError(f"{path} is truncated or damaged, or is not SigMF: {reason}") from None
    if source is None:
        raise ValueError(f"{path} needs its samples, {data.name}, unpacked in the same folder")
    return recording
