"""The experiments behind the page."""

from dataclasses import dataclass
from pathlib import Path

import xarray as xr

import evalframe as ef

PROPOSED = ["hankel_l2", "hankel_l1"]
SUBSPACE = ["matrix_pencil", "hankel_music", "fbss_music"]
BASELINES = [*SUBSPACE, "max_energy", "toeplitz_music"]
AVERAGED = [f"{name}_averaged" if name in SUBSPACE else name for name in BASELINES]

WHITE = "paper_gaussian"
IMPULSIVE = {"paper_impulsive_10": 0.1, "paper_impulsive_20": 0.2}


@dataclass(frozen=True)
class Runs:
    paper: dict[str, xr.Dataset]  # by preset
    whole_field: dict[str, xr.Dataset]  # the cells that the paper quotes, with angles to endfire
    whole_windows: dict[str, xr.Dataset]  # the same, with impulses that hit a whole window
    laplace: xr.Dataset
    uav: xr.Dataset
    classic: xr.Dataset
    classic_figure: Path


def run_all(folder: Path, overrides: list[str]) -> Runs:
    def run(name: str, preset: str, *settings: str) -> xr.Dataset:
        output = f"output={folder / name}"
        results = ef.run([f"experiment={preset}", *settings, output, *overrides]).compute()
        if results["estimate_deg"].isnull().any():
            raise SystemExit(f"{folder / name} has failed or missing trials; run this again")
        return results

    everyone = ",".join(dict.fromkeys([*PROPOSED, *BASELINES, *AVERAGED]))
    quoted = {WHITE: ["elements=[64,128]", "estimators=[hankel_l2]"]}
    quoted |= {preset: ["elements=128"] for preset in IMPULSIVE}
    return Runs(
        {preset: run(preset, preset, f"estimators=[{everyone}]") for preset in quoted},
        {
            preset: run(f"{preset}_whole_field", preset, "angles=[-90,90]", *cells)
            for preset, cells in quoted.items()
        },
        {
            preset: run(
                f"{preset}_whole_windows",
                preset,
                "noise=impulsive_windows",
                f"noise.probability={p}",
                *quoted[preset],
            )
            for preset, p in IMPULSIVE.items()
        },
        run("laplace", WHITE, "noise=laplace", "elements=[32,64]", "estimators=[hankel_l1]"),
        run("uav_synthetic", "uav_synthetic"),
        run("classic", "classic"),
        folder / "classic" / "figures" / "error_vs_snr_db.png",
    )
