import numpy as np
import pytest
import scipy.io
from matplotlib.figure import Figure

from evalframe.cli._main import main
from evalframe.model import parse_schedule
from tests.readers.sounder_writer import Radio
from tests.trials.recorded import phasors, steering, wave

pytestmark = pytest.mark.filterwarnings("always::UserWarning")


def matrix(angle_deg=20, rows=8, columns=9, spacing=0.5):
    elements = steering(angle_deg, rows + columns - 1, spacing)
    return (2 - 1j) * elements[np.add.outer(range(rows), range(columns))]


def noisy(x, deviation, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(0, deviation / 2**0.5, (2, *x.shape))
    return x + real + 1j * imaginary


def assert_angles(result, angle_deg, tolerance=1e-5, warning=None):
    assert not isinstance(result, str), result
    for angle in result["angle_deg"].values():
        assert angle == pytest.approx(angle_deg, abs=tolerance)
    assert (
        [warning in text for text in result["warnings"]] == [True]
        if warning
        else (result["warnings"] == [])
    )


def test_a_matrix_needs_no_options(tmp_path, capsys):
    scipy.io.savemat(tmp_path / "x.mat", {"X": matrix(-12.5), "rate": 5e6})
    assert main(["estimate", str(tmp_path / "x.mat")]) == 0
    out, err = capsys.readouterr()
    assert "a measurement matrix of 8 RF chains x 9 windows" in out
    assert out.count("-12.500\n") == 7
    assert not err


@pytest.mark.parametrize(
    ("x", "flags"),
    [
        (matrix(rows=2, columns=2), ""),
        (matrix(rows=4, columns=61), ""),
        (matrix(spacing=0.3), "--spacing 0.3"),
        (np.stack([matrix()] * 3), ""),
        (wave()[:, 0], ""),
        (wave(), "--axes element,sample"),
        (wave().T, "--axes sample,element --windows aligned --rf-chains 2"),
        (wave(), "--axes element,sample --windows aligned --window-step 2"),
        (wave()[[2, 0, 1, 3, 4, 5]], "--axes element,sample --ports 1,2,0,3"),
        (np.stack([wave()] * 3), "--axes row,column,sample"),
        (np.stack([wave()] * 3), "--axes column,row,sample --along columns"),
        (wave()[:3] * np.c_[[-1j, 1, 1j]], "--axes element,sample --phases -90,0,90"),
        (
            np.hstack([wave(-30), wave()]) * np.c_[[1, 2j, -3, 1, 1j, 0.5]],
            "--axes element,sample --samples 40: --reference-samples :40 --reference-angle -30 "
            "--gains",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_clean_data_give_the_angle_and_no_warning(estimate, x, flags):
    assert_angles(estimate(x, flags), 20)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "columns"), [(2, 3), (4, 5), (16, 17)])
def test_noise_at_5_db_seldom_warns(estimate, rows, columns):
    x = matrix(rows=rows, columns=columns)
    results = [estimate(noisy(x, 1.26, seed), "--method max_energy") for seed in range(30)]
    assert sum(bool(result["warnings"]) for result in results) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x", "flags", "warning"),
    [
        (matrix(spacing=0.9), "--spacing 0.9", "alias"),
        (matrix() * phasors(16)[np.add.outer(range(8), range(9))], "", "calibration is missing"),
        (wave() * phasors((6, 1), 1), "--axes element,sample", "calibration is missing"),
        (matrix() * phasors(9), "", "different instants"),
        (wave(), "--axes element,sample --windows recorded", "different instants"),
        (wave(count=12), "", "these are snapshots"),
        (wave(), "--axes sample,element", "axes are swapped"),
        (matrix().real, "", "cannot tell an angle from its negative"),
        (matrix(), "--sector 0 18", "edge of the sector"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_data_that_do_not_fit_the_model_warn(estimate, x, flags, warning):
    assert (
        sum(warning in text for text in estimate(noisy(x, 0.05 * x.imag.any()), flags)["warnings"])
        == 1
    )


def test_a_matrix_of_noise_holds_no_source(estimate):
    assert estimate(noisy(0 * matrix(), 1))["sources"] == []


def test_a_bluetooth_packet_needs_no_table(estimate):
    schedule = parse_schedule("bluetooth:4")
    packet = steering(20, 4, 0.4)[schedule.element] * np.exp(1.5j * schedule.time)
    assert_angles(estimate(packet, "--schedule bluetooth:4 --spacing 0.4"), 20)


def test_a_long_table_is_taken_for_snapshots_and_says_so(estimate):
    assert_angles(estimate(wave(count=500).T), 20, warning="--axes sample,element")


def test_dead_and_missing_entries_are_left_out(estimate):
    x, methods = matrix(), "--method hankel_l2,hankel_l1"
    x[0, 1] = x[1, 0] = 1000
    assert_angles(estimate(x, f"{methods} --dead 1"), 20)
    assert "count as zero for matrix_pencil" in estimate(x, "--dead 1")["warnings"][0]
    x[0, 1] = x[1, 0] = np.nan
    assert_angles(estimate(x, methods), 20, warning="NaN or infinity in 2 of the entries")
    x = wave()
    x[3, 5:8] = np.nan
    result = estimate(x, "--axes element,sample")
    assert_angles(result, 20, warning="skipped")
    assert (result["skipped_snapshots"], result["matrices"]) == (3, 37)


def test_a_sounder_trace_with_a_reference(estimate):
    radio, receivers = Radio(), phasors(6, 1)
    for name, angle_deg in (("source.hdf5", 20), ("reference.hdf5", 0)):
        radio.write(name, radio.receive(wave(angle_deg, count=3).T * receivers, 10 * np.arange(6)))
    flags = "--ports 0,1,2,3,4,5 --reference reference.hdf5 --reference-angle 0"
    assert "give --spacing" in estimate("source.hdf5", flags)
    assert_angles(estimate("source.hdf5", f"{flags} --spacing 0.5"), 20, 0.01)


def test_a_real_capture_in_sigmf_and_in_raw_files(estimate, outside_data):
    sigmf = str(outside_data / "formats/sigmf/usrp_4ch.sigmf-meta")
    raw = " ".join(map(str, sorted(outside_data.glob("usrp_ula4/captures/*_x2_y0_r1.dat"))))
    source = "--spacing 0.4583 --samples 1250:1750"
    flags = f"{source} --reference-samples 250:750 --reference-angle 0"
    result = estimate(sigmf, flags)
    assert_angles(result, 27.5, 3)
    assert estimate(raw, f"{flags} --dtype complex64") == result
    assert "calibration is missing" in estimate(sigmf, source)["warnings"][0]


def test_the_plot_has_its_minima_at_the_estimates(estimate, tmp_path, monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: (figures.append(f), save(f, *a, **k)))
    result = estimate(noisy(matrix(), 1), "--plot plots/objective.png")
    assert (tmp_path / "plots/objective.png").read_bytes().startswith(b"\x89PNG")
    for norm, curve in zip(("l2", "l1"), figures[0].axes[0].lines, strict=True):
        lowest = curve.get_xdata()[np.argmin(curve.get_ydata())]
        assert lowest == pytest.approx(result["angle_deg"][f"hankel_{norm}"], abs=1e-3)


@pytest.mark.parametrize(
    ("x", "flags", "message"),
    [
        ("nowhere.npy", "", "does not exist"),
        (matrix(), "--method hankle_l1", "did you mean 'hankel_l1'"),
        (matrix(), "--spacing -1", "spacing"),
        (matrix(), "--spacing 1e9", "wavelengths across"),
        (wave(), "--axes element,sample --array circular:1e9", "wavelengths across"),
        (np.ones(82, complex), "--schedule bluetooth", "bluetooth:8"),
        (matrix(), "--plot x.npy", "must end in .png"),
        (matrix(), "--matrix --samples 0:4", "--samples is for snapshots"),
        (0 * matrix(), "", "only zeros or NaN"),
        (wave(count=2000), "--matrix", "give --axes"),
        (wave(count=2000)[0], "", "one file per element"),
        (wave(), "--window-step 2", "needs --windows"),
        (wave(), "--reference-samples 0:9", "needs --reference-angle"),
        (wave(), "--gains", "say where the reference is"),
        (wave(), "--dead 6", "indices are 0 to 5"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_a_message(estimate, x, flags, message):
    assert message in estimate(x, flags)
