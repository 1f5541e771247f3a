import numpy as np
import pytest
import scipy.io
from matplotlib.figure import Figure

import evalframe as ef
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
        (wave(), "--covariance 40", "one square matrix"),
        (np.eye(4), "--covariance 40 --samples 0:2", "--samples is for snapshots"),
        (wave(), "--band 100 200", "add --speed"),
        (wave(), "--speed 343 --matrix", "for narrowband data"),
        (wave(), "--reference-samples 0:9 --reference-wired --reference-angle 0", "has no angle"),
        (wave(), "--dead 6", "indices are 0 to 5"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_a_message(estimate, x, flags, message):
    assert message in estimate(x, flags)


def test_a_covariance_with_a_flagged_element_and_known_phases(estimate):
    x = noisy(wave(count=400), 0.05) * np.exp(1j * np.radians(10 * np.arange(6) ** 2))[:, None]
    covariance = x @ x.conj().T / 400
    flags = "--covariance 400 --phases 0,10,40,90,160,250"
    assert "NaN" in estimate(np.where(np.arange(6) == 2, np.nan, covariance), flags)
    covariance[2] = covariance[:, 2] = np.nan
    result = estimate(covariance, f"{flags} --dead 2 --method music --plot plot.png")
    assert_angles(result, 20, 0.05)
    assert "covariance of 400 snapshots" in result["read_as"]


def test_a_wired_reference_has_no_direction(estimate):
    cables, circle = phasors((5, 1), 1), ef.Array.circular(5, 0.35)
    np.save("reference.npy", cables * phasors(40))
    x = noisy(cables * circle.steering([40], 25).T * phasors(40), 0.01)
    flags = "--axes element,sample --array circular:0.35 --reference reference.npy"
    assert "--reference-wired" in estimate(x, flags)
    assert_angles(estimate(x, f"{flags} --reference-wired"), 40, 0.2)


def test_an_array_with_a_saved_response(estimate):
    array = ef.Array.line(6).with_response(np.eye(6) + 0.3 * phasors((6, 6)))
    array.save("array.npz")
    x = noisy(array.steering([20]).T * phasors(40), 0.01)
    assert_angles(estimate(x, "--axes element,sample --array array.npz"), 20, 0.05)


def test_a_range_of_frequencies_limits_the_tone(estimate):
    schedule = parse_schedule("bluetooth:4")
    packet = steering(20, 4)[schedule.element] * np.exp(-0.5j * np.pi * schedule.time)
    for limits, frequency in (("-0.3 -0.2", -0.25), ("0.2 0.3", 0.25)):
        (source,) = estimate(packet, f"--schedule bluetooth:4 --frequencies {limits}")["sources"]
        assert source["frequency"] == pytest.approx(frequency, abs=0.002)


@pytest.mark.parametrize("is_sound", [True, False])
def test_a_wideband_recording(estimate, is_sound):
    rate, speed, carrier, spacing = (16e3, 343, 0, 0.04) if is_sound else (4e7, 3e8, 1e8, 1.2)
    hertz = np.fft.rfftfreq(8000, 1 / rate) if is_sound else np.fft.fftfreq(8000, 1 / rate)
    delays = np.arange(4)[:, None] * spacing * np.sin(np.radians(40)) / speed
    spectra = noisy(0 * hertz, 1) * np.exp(-2j * np.pi * (hertz + carrier) * delays)
    spectra, flags = noisy(spectra, 0.1, 1), f"--spacing {spacing} --speed {speed}"
    if is_sound:
        scipy.io.wavfile.write(x := "x.wav", 16000, np.fft.irfft(spectra).T.astype(np.float32))
        assert "speed" in estimate(x)
        flags += " --band 1000 3000 --plot plot.png"
    else:
        x = np.fft.ifft(spectra)
        flags += f" --axes element,sample --sample-rate {rate} --carrier {carrier}"
    result = estimate(x, flags)
    assert_angles(result, 40, 0.3)
    assert (len(result["sources"]), result["count_in_doubt"]) == (1, False)
    assert result["band_hz"] == pytest.approx([1e3, 3e3] if is_sound else [8e7, 1.2e8], rel=0.05)


@pytest.mark.parametrize(("angle_deg", "is_named"), [(2, False), (4.5, True)])
def test_a_method_is_named_from_three_degrees_off(estimate, angle_deg, is_named):
    """The methods get the windows as they were recorded, whose drifting phase turns their angle."""
    drift = np.exp(-2j * np.pi * np.sin(np.radians(angle_deg)) * np.arange(40))
    flags = "--axes element,sample --windows recorded --window-step 1 --rf-chains 4 --sources 1"
    result = estimate(np.ones((7, 1)) * drift, f"{flags} --method hankel_l2")
    assert result["angle_deg"]["hankel_l2"] == pytest.approx(angle_deg, abs=0.1)
    assert ("disregard" in str(result["warnings"])) == is_named


@pytest.mark.parametrize(
    ("shape", "is_snapshots"),
    [((4, 24), False), ((4, 48), True), ((16, 48), False), ((8, 48), True)],
)
def test_a_table_is_snapshots_if_it_is_long_and_four_times_its_width(estimate, shape, is_snapshots):
    x = steering(20, shape[0])[:, None] * phasors(shape[1])
    assert ("snapshots" in estimate(x, "--method ml")["read_as"]) == is_snapshots


def test_the_sky_in_a_real_covariance(estimate, outside_data):
    folder = outside_data / "lofar"
    flags = f"--covariance 400000 --array {folder / 'positions.csv'}"
    for told in (" --sources 3", ""):
        result = estimate(str(folder / "covariance.npy"), flags + told)
        found = [(each["angle_deg"], each["elevation_deg"]) for each in result["sources"]]
        assert np.abs(np.subtract(found[:3], [(-60, 68.9), (-64, 32.6), (97.6, 35.2)])).max() < 1
        assert "calibration" not in str(result["warnings"])
