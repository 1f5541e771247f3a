"""Memory and traffic of runs on a 2 GB synthetic recording, which is written and then deleted."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import psutil

import evalframe as ef
from benchmarks.timing import Row
from evalframe.recordings._dataset import Settings, open_dataset

ELEMENTS, SNAPSHOTS, STRETCH = 8, 2**25, 2**17  # 2 GiB of complex64
ANGLE_DEG, TRIALS, BLOCK_TRIALS = 20, 5000, 250
LIMIT_MB = 500
DESCRIPTOR = f"""
synthetic: true
samples: [{STRETCH}, null]
calibration: {{samples: [0, {STRETCH}], angle_deg: 0}}
recordings:
  - {{name: large, angle_deg: {ANGLE_DEG}, """


def stretches() -> Iterator[np.ndarray]:
    """``(snapshot, element)``: a reference at broadside, then the source."""
    rng = np.random.default_rng(0)
    receivers = np.exp(2j * np.pi * rng.random(ELEMENTS))
    noise = 0.1 * rng.standard_normal((STRETCH, 2 * ELEMENTS)).view(complex)
    steering = np.exp(-1j * np.pi * np.arange(ELEMENTS) * np.sin(np.radians(ANGLE_DEG)))
    yield (receivers + noise).astype(np.complex64)
    source = (receivers * steering + noise).astype(np.complex64)
    for _ in range(SNAPSHOTS // STRETCH - 1):
        yield source * np.complex64(np.exp(2j * np.pi * rng.random()))


def write_raw(folder: Path) -> str:
    with (folder / "large.cf32").open("wb") as file:
        for stretch in stretches():
            stretch.tofile(file)
    return f"path: large.cf32, channels: {ELEMENTS}"


def write_hdf5(folder: Path) -> str:
    with h5py.File(folder / "large.h5", "w") as file:
        shape, chunks = (ELEMENTS, SNAPSHOTS), (1, 2**14)
        dataset = file.create_dataset("iq", shape, np.complex64, chunks=chunks)
        for index, stretch in enumerate(stretches()):
            dataset[:, index * STRETCH : (index + 1) * STRETCH] = stretch.T
    return "path: large.h5"


def peak_megabytes(*arguments: str) -> tuple[float, float]:
    """Resident memory of ``evalframe run``: its largest process, and all of them together."""
    command = [sys.executable, "-m", "evalframe", "run", *arguments]
    largest = together = 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as driver:
        while driver.poll() is None:
            try:
                sizes = [p.memory_info().rss for p in (driver, *driver.children(recursive=True))]
                largest, together = max(largest, *sizes), max(together, sum(sizes))
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.02)
    if driver.returncode:
        raise RuntimeError(f"{command} failed")
    return largest / 1e6, together / 1e6


def memory_rows(folder: Path, kind: str, clusters: tuple[str, ...]) -> Iterator[Row]:
    for cluster in clusters:
        output = folder / cluster
        settings = (f"dataset={folder}", f"trials={TRIALS}", f"cluster={cluster}")
        largest, together = peak_megabytes(*settings, f"output={output}")
        error = float(abs(ef.load(output)["estimate_deg"] - ANGLE_DEG).mean(skipna=False))
        if not error < 1:
            raise RuntimeError(f"the mean error on the {kind} recording is {error} degrees")
        detail = f"{largest:,.0f} MB"
        if cluster != "serial":
            detail += f"; {together:,.0f} MB in all processes, on {os.cpu_count()} cores"
        what = f"Peak memory of a process over {LIMIT_MB} MB: 2 GB {kind} file, cluster={cluster}"
        yield Row(what, largest / LIMIT_MB, detail, at_most=1)


def traffic_row(folder: Path) -> Row:
    cell = open_dataset(str(folder), Settings()).cell("large")
    starts = range(0, TRIALS, BLOCK_TRIALS)
    sent = sum(len(pickle.dumps(cell.block(start, start + BLOCK_TRIALS))) for start in starts)
    detail = f"{sent / 1e6:.2f} MB for {TRIALS:,} trials in {len(starts)} tasks"
    return Row(
        "Bytes sent to workers over those of the file", sent / (8 * ELEMENTS * SNAPSHOTS), detail
    )


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        # The compiler needs memory of its own, once for each installation.
        peak_megabytes("experiment=uav_synthetic", "trials=50", "cluster=serial", f"output={name}")
    for kind, write, clusters in (
        ("raw", write_raw, ("serial", "local")),
        ("HDF5", write_hdf5, ("serial",)),
    ):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "dataset.yaml").write_text(f"{DESCRIPTOR}{write(folder)}}}\n")
            yield from memory_rows(folder, kind, clusters)
            if write is write_raw:
                yield traffic_row(folder)
