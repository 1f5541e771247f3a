"""Prints every estimator's error under each condition: ``python -m benchmarks.conditions``."""

import tempfile

import xarray as xr

import evalframe as ef
from evalframe.analysis.statistics._evidence import gather

CONDITIONS = {
    "white": "experiment=rivals",
    "impulses": "experiment=rivals noise=impulsive",
    "window impulses": "experiment=window_impulses",
    "heavy tails": "experiment=heavy_tails",
    "dead": "experiment=dead_elements",
    "dead, masked": "experiment=dead_elements faults.mode=mask",
    "drift": "experiment=phase_drift",
    "calibration": "experiment=calibration_errors",
    "second path": "experiment=second_path",
}
CELLS = ((32, 0), (8, 10))  # elements, SNR


def column(cell: xr.Dataset) -> list[str]:
    """Mean absolute errors; bold where not significantly above the lowest."""
    cells = gather(cell).cells.squeeze()
    pairs = zip(cells["mae_deg"].values, cells["leading"].values, strict=True)
    return [f"**{error:#.3g}**" if leading else f"{error:#.3g}" for error, leading in pairs]


def main() -> None:
    runs = []
    for overrides in CONDITIONS.values():
        with tempfile.TemporaryDirectory() as folder:
            runs.append(ef.run([*overrides.split(), f"output={folder}"]))
        if runs[-1]["estimate_deg"].isnull().any():
            raise SystemExit(f"{overrides} has failed or missing trials")
    for elements, snr_db in CELLS:
        print(f"\nSynthetic data, M = {elements}, {snr_db} dB:\n")
        print("| |", " | ".join(CONDITIONS), "|\n|---|" + "--:|" * len(CONDITIONS))
        columns = [column(run.sel(elements=elements, snr_db=snr_db)) for run in runs]
        for name, *row in zip(runs[0]["estimator"].values, *columns, strict=True):
            print(f"| `{name}` |", " | ".join(row), "|")


if __name__ == "__main__":
    main()
