"""The waits of a newcomer: each first use, with nothing compiled, against the second.

These are wall times of whole processes, so they need two idle cores.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

import evalframe as ef
from benchmarks.timing import Row

README = Path(__file__).parent.parent / "README.md"
IMPORTS = "import xarray, zarr, matplotlib.pyplot, distributed, numba, hydra"
EVALFRAME = ("-m", "evalframe")
ROUNDS = 3


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _save_snapshots(folder / "snapshots.npy")
        estimate = (*EVALFRAME, "estimate", "snapshots.npy", "--axes", "element,sample")
        yield _first_over_second("`evalframe estimate`", folder, estimate, at_most=6)
        example = re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL)[0]
        yield _first_over_second("the README's first example", folder, ("-c", example), at_most=6)
        run = (*EVALFRAME, "run")
        yield _first_over_second("`evalframe run`", folder, run, at_most=3)
        pairs = [(_seconds(folder, run), _seconds(folder, ("-c", IMPORTS))) for _ in range(ROUNDS)]
        second, imports = (median(times) for times in zip(*pairs, strict=True))
        yield Row(
            "the second `evalframe run` over importing its libraries",
            second / imports,
            f"{second:.1f} and {imports:.1f} s",
            at_most=1.5,
        )


def _save_snapshots(path: Path) -> None:
    normal = np.random.default_rng(0).standard_normal((10, 2000)).view(complex)
    np.save(path, ef.Array.line(8).steering([-20, 15]).T @ normal[:2] + 0.3 * normal[2:])


def _first_over_second(what: str, folder: Path, arguments: tuple[str, ...], at_most: float) -> Row:
    shutil.rmtree(folder / "kernels", ignore_errors=True)
    first = _seconds(folder, arguments)
    second = median(_seconds(folder, arguments) for _ in range(ROUNDS))
    detail = f"{first:.1f} and {second:.1f} s"
    return Row(f"{what}, the first time over the second", first / second, detail, at_most=at_most)


def _seconds(folder: Path, arguments: tuple[str, ...]) -> float:
    """Python with these arguments. It keeps its kernels in the folder, and finds no results."""
    shutil.rmtree(folder / "outputs", ignore_errors=True)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, check=True
    )
    return time.perf_counter() - started
