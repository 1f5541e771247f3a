"""Datasets through the whole engine, as a user runs them."""

import shutil

import numpy as np
import pytest
import xarray as xr
import yaml

import evalframe as ef
from evalframe._base._bundled import bundled_folder
from evalframe.cli._main import main
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from tests.trials.recorded import describe, matrices, opened, wave

SEVEN = [
    *("hankel_l2", "hankel_l1", "matrix_pencil", "hankel_music"),
    *("fbss_music", "max_energy", "toeplitz_music"),
]
SEVEN_ALONE = f"estimators=[{','.join(SEVEN)}]"
# Mean absolute errors from an independent NumPy implementation, with 30 trials a capture. Where
# random phases or noise decide them, their standard error is up to 1 degree; they have two digits.
USRP_TABLE = {
    "windows=snapshot": ([2.2, 2.9, 2.4, 1.9, 1.9, 2.0, 2.1], {"abs": 0.3}),
    "windows=aligned": ([2.2, 2.8, 2.4, 1.9, 1.9, 2.0, 2.1], {"abs": 0.3}),
    "windows=recorded": ([21, 19, 42, 1.9, 1.9, 21, 21], {"rel": 0.12}),
    "windows=aligned faults.dead=[3]": ([15, 5.8, 24, 22, 22, 15, 16], {"rel": 0.12}),
}


pytestmark = pytest.mark.slow


def run(output, *overrides):
    """Without the report, which takes most of the time."""
    execute(read_request([*overrides, "cluster=serial", f"output={output}"]))
    return ef.load(output)


def mean_errors(results, names=SEVEN):
    errors = abs(results["estimate_deg"] - results["true_deg"])
    return errors.mean(["recording", "trial"], skipna=False).sel(estimator=names).values.tolist()


@pytest.mark.parametrize("row", USRP_TABLE)
def test_usrp_captures_agree_with_an_independent_implementation(outside_data, tmp_path, row):
    dataset = outside_data / "usrp_ula4/dataset.yaml"
    results = run(tmp_path, f"dataset={dataset}", "trials=100", SEVEN_ALONE, *row.split())
    expected, tolerance = USRP_TABLE[row]
    assert results.sizes["recording"] == 30
    assert mean_errors(results) == pytest.approx(expected, **tolerance)


def test_usrp_captures_are_useless_without_calibration(outside_data, tmp_path):
    folder = outside_data / "usrp_ula4"
    keys = yaml.safe_load((folder / "dataset.yaml").read_text())
    del keys["calibration"]
    for entry in keys["recordings"]:
        entry["path"] = [str(folder / path) for path in entry["path"]]
    (tmp_path / "bare.yaml").write_text(yaml.safe_dump(keys))
    cells = opened(tmp_path / "bare.yaml").cells.values()
    batches = [next(cell.block(0, 30).batches()) for cell in cells]
    errors = [ef.estimate_doa(b.matrices[:, 0], "max_energy", 0.4583) - b.true_deg for b in batches]
    assert 30 < np.abs(errors).mean() < 50


def test_the_synthetic_uav_run_says_that_it_is_synthetic(tmp_path, capsys, monkeypatch):
    from matplotlib.text import Text

    from evalframe.analysis._report_figures import PanelFigure

    words, bars, render = [], [], PanelFigure.render

    def watched(panels, title):
        words.append(" ".join(text.get_text() for text in panels.figure.findobj(Text)).lower())
        bars.append(sum(len(axes.patches) for axes in panels.figure.axes))
        return render(panels, title)

    monkeypatch.setattr(PanelFigure, "render", watched)
    assert main(["run", "experiment=uav_synthetic", "cluster=serial", f"output={tmp_path}"]) == 0
    assert "synthetic" in capsys.readouterr().out.splitlines()[0]
    assert len(SEVEN) in bars
    assert all("synthetic" in text for text in words)
    results = xr.open_zarr(tmp_path / "results.zarr").load(scheduler="synchronous")
    assert results.attrs["synthetic"]
    assert "synthetic" in results.attrs["title"]
    assert results.sizes["trial"] == 5000
    assert np.allclose(results["true_deg"], -9.64)
    l2, l1, *baselines = mean_errors(results)
    assert l1 < 0.7 * min(l2, *baselines)


def test_masking_and_the_median_over_rows_remove_the_faults(tmp_path):
    names = ["hankel_l2", "matrix_pencil"]
    few = ["experiment=uav_synthetic", "trials=300", f"estimators=[{','.join(names)}]"]
    plain = mean_errors(run(tmp_path / "plain", *few), names)
    masked = mean_errors(run(tmp_path / "masked", *few, "faults.mode=mask"), names)
    median = mean_errors(run(tmp_path / "median", *few, "lines.combine=median"), names)
    assert max(masked[0], median[0]) < plain[0] / 3
    assert masked[1] == plain[1]  # it takes no mask


def test_the_whole_masked_array_beats_its_rows(tmp_path):
    few = ["experiment=uav_synthetic", "trials=100", "faults.mode=mask", "estimators=[hankel_l2]"]
    [rows] = mean_errors(run(tmp_path / "rows", *few), ["hankel_l2"])
    whole = ["array=rectangular", "snapshots=1", "elevations=[-30,30]", "estimators=[music]"]
    with pytest.warns(UserWarning, match="true elevation is taken as 0"):
        results = run(tmp_path / "whole", *few[:-1], *whole)
    assert mean_errors(results, ["music"])[0] < rows / 2
    assert abs(results["estimate_elevation_deg"] - results["true_elevation_deg"]).max() < 1


def test_the_uav_experiment_asks_for_the_data_and_then_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "experiment=uav"]) == 2
    message = capsys.readouterr().err
    assert all(f"{key}: ???" in message for key in ("spacing", "dead", "calibration", "path"))
    assert not (tmp_path / "outputs").exists()

    (tmp_path / "datasets").mkdir()
    text = (bundled_folder("datasets") / "uav.yaml").read_text()
    filled = {"spacing": 0.5, "dead": "[[0, 1]]", "calibration": "null", "path": "h.npy"}
    for key, value in filled.items():
        text = text.replace(f"{key}: ???", f"{key}: {value}")
    (tmp_path / "datasets/uav.yaml").write_text(text.replace("# axes:", "axes:"))
    np.save("datasets/h.npy", np.stack([wave(-9.64, elements=8)] * 5))
    assert matrices(opened("uav", rf_chains=4)).shape[1:] == (1, 4, 5)
    results = run(
        "out", "experiment=uav", "trials=50", "estimators=[hankel_l2]", "faults.mode=mask"
    )
    assert not results.attrs["synthetic"]
    assert mean_errors(results, ["hankel_l2"])[0] < 1e-5


def test_a_run_resumes_on_the_same_samples_only(tmp_path):
    x, folder = np.hstack([wave(0), wave()]), tmp_path / "data"
    x[0, 50] = np.nan
    folder.mkdir()
    keys = {"samples": [40, 80], "calibration": {"samples": [0, 40], "angle_deg": 0}}

    def resume(path, trials):
        return run(
            tmp_path / "out", f"dataset={path}", "estimators=[max_energy]", f"trials={trials}"
        )

    assert resume(describe(folder, x, **keys), 5)["skipped_snapshots"].item() == 1
    for sample in (3, 77):  # in the reference, and in the source
        changed = x.copy()
        changed[2, sample] *= 1.001
        with pytest.raises(ValueError, match=r"other data:\s+recording 'a' \(its samples"):
            resume(describe(folder, changed, **keys), 10)
    for edit in ({"angle_deg": 21}, {"spacing": 0.4}, {"dead": [1]}, {"samples": [41, 80]}):
        with pytest.raises(ValueError, match="other data"):
            resume(describe(folder, x, **keys | edit), 10)
    describe(folder, x, **keys)
    moved = shutil.move(folder, tmp_path / "elsewhere")
    assert mean_errors(resume(moved, 10), ["max_energy"])[0] < 1e-5
