"""Prints every estimator's error under each condition: ``python -m benchmarks.conditions``."""

import tempfile

import xarray as xr

import evalframe as ef
from evalframe.analysis._analysis import analyze

CONDITIONS = {
    "white": "experiment=rivals",
    "impulses": "experiment=rivals noise=impulsive",
    "window impulses": "experiment=window_impulses",
    "heavy tails": "experiment=heavy_tails",
    "dead": "experiment=dead_elements",
    "dead, masked": "experiment=dead_elements faults.mode=mask",
    "drift": "experiment=phase_drift",
    "offset": "experiment=frequency_offset",
    "incoherent": "experiment=incoherent_windows",
    "drift, impulses": "experiment=drift_impulses",
    "calibration": "experiment=calibration_errors",
    "second path": "experiment=second_path",
}
CELLS = ((32, 0), (8, 10))  # elements, SNR
RECOMMENDED = "hankel_mixed"


def statistics(overrides: str) -> xr.Dataset:
    with tempfile.TemporaryDirectory() as folder:
        results = ef.run([*overrides.split(), "cluster=serial", f"output={folder}"])
    if results["estimate_deg"].isnull().any():
        raise SystemExit(f"{overrides} has failed or missing trials")
    return analyze(results).cells.squeeze()


def column(cell: xr.Dataset) -> list[str]:
    """Mean absolute errors, bold where not significantly above the lowest; then one ratio."""
    errors = cell["mae_deg"]
    pairs = zip(errors.values, cell["leading"].values, strict=True)
    ratio = errors.sel(estimator=RECOMMENDED) / errors.drop_sel(estimator=RECOMMENDED).min()
    return [*(f"**{e:#.3g}**" if leading else f"{e:#.3g}" for e, leading in pairs), f"{ratio:.2f}"]


def main() -> None:
    for elements, snr_db in CELLS:
        size = f"elements={elements} snr_db={snr_db}"
        cells = [statistics(f"{overrides} {size}") for overrides in CONDITIONS.values()]
        names = [f"`{name}`" for name in cells[0]["estimator"].values]
        names.append(f"`{RECOMMENDED}` over the best other")
        print(f"\nSynthetic data, M = {elements}, {snr_db} dB:\n")
        print("| |", " | ".join(CONDITIONS), "|\n|---|" + "--:|" * len(CONDITIONS))
        for row in zip(names, *map(column, cells), strict=True):
            print("|", " | ".join(row), "|")


if __name__ == "__main__":
    main()
