"""The answer of `evalframe estimate`: how many sources, where and how surely. Data are synthetic,
except where a test asks for the outside recordings."""

from itertools import combinations

import numpy as np
import pytest
import yaml
from scipy.signal import firwin, lfilter

import evalframe as ef
from evalframe.cli._main import main
from evalframe.recordings import _lines
from tests.doa.scenes import normal

pytestmark = pytest.mark.filterwarnings("always::UserWarning")
AXES = "--axes element,sample"
TIME = np.arange(2000)


@pytest.fixture
def draw():
    rng = np.random.default_rng(0)
    return lambda *shape: normal(rng, *shape)


def line(elements, *angles):
    return ef.Array.line(elements).steering(angles).T


def errors(draw, elements, size):
    return 1 + size * draw(elements, 1)


def angles(result):
    assert not isinstance(result, str), result
    return [source["angle_deg"] for source in result["sources"]]


SCENES = {
    "brief": (lambda n: 3 * line(8, 25) * n(2000) * (TIME // 100 == 7) + n(8, 2000), [25], 0.3),
    "weak": (lambda n: 0.5 * line(4, 40) * n(8000) + n(4, 8000), [40], 0.6),
    "two elements": (lambda n: line(2, 30) * n(2000) + 0.3 * n(2, 2000), [30], 0.5),
    "strongest first": (
        lambda n: line(8, -20, 35) * [1, 2] @ n(2, 99) + n(8, 99) / 9,
        [35, -20],
        0.1,
    ),
    "26 dB apart": (lambda n: line(8, 9, 40) * [20, 1] @ n(2, 500) + n(8, 500), [9, 40], 0.5),
    "few snapshots": (lambda n: line(16, -9, 30) * [2, 1] @ n(2, 5) + n(16, 5) / 9, [-9, 30], 0.3),
    "coherent": (lambda n: line(8, -9, 30) @ [[1], [0.7j]] * n(500) + n(8, 500) / 3, [-9, 30], 0.3),
    "reflection": (lambda n: line(8, -9, 30) @ [[1], [0.2j]] * n(500) + n(8, 500) / 30, [-9], 0.5),
    "miscalibrated": (
        lambda n: errors(n, 8, 0.15) * line(8, 20) * n(2000) + n(8, 2000) / 30,
        [20],
        1,
    ),
    "two, miscalibrated": (
        lambda n: errors(n, 8, 0.1) * line(8, 20, -30) * [2, 1] @ n(2, 2000) + n(8, 2000) / 30,
        [20, -30],
        1,
    ),
    "glitch": (
        lambda n: line(8, 20) * n(2000) + n(8, 2000) + 1e5 * n(8, 1) * (TIME == 9),
        [20],
        0.3,
    ),
    "noise": (lambda n: n(8, 2000), [], 0),
    "unequal noise": (lambda n: n(4, 20_000) * np.c_[[1, 1.5, 0.7, 1.2]], [], 0),
    "oversampled noise": (lambda n: lfilter(firwin(41, 0.15), 1, n(6, 3000)), [], 0),
    "noise in bursts": (lambda n: n(8, 2000) * np.where(TIME % 100 < 4, 20, 1), [], 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENES)
def test_the_sources_and_no_warning(estimate, draw, name):
    make, truth, tolerance = SCENES[name]
    x = make(draw)
    result = estimate(x, AXES + " --method hankel_l2" * (len(x) > 2))
    assert angles(result) == pytest.approx(truth, abs=tolerance)
    assert result["warnings"] == []
    for angle in result["angle_deg"].values():
        assert not truth or np.abs(np.subtract(truth, angle)).min() < 3


FAULTS = {
    "constant part": lambda n: line(8, 20) * n(2000) + n(8, 2000) / 9 + 1.5 + 1.5j,
    "clipping": lambda n: (
        (line(8, 20) * n(2000) + n(8, 2000) / 20).view(float).clip(-0.6, 0.6).view(complex)
    ),
    "elements [3] seem dead": lambda n: (line(8, 20) * n(500) + n(8, 500) / 9) * (np.c_[:8] != 3),
    "elements [0] seem dead": lambda n: (
        np.where(np.c_[:8], line(8, 20) * n(500), 4 * n(8, 500)) + n(8, 500) / 3
    ),
    "source moves": lambda n: line(8, *(TIME / 100 + 10)) * n(2000) + n(8, 2000) / 3,
    "give --schedule": lambda n: line(8, 20) * np.exp(0.7j * TIME) + n(8, 2000) / 3,
    "snapshot, as a tone's": lambda n: (
        line(8, 20) * np.exp(1j * np.angle(n(250, 1)) * np.arange(8)).ravel() + n(8, 2000) / 3
    ),
    "source is brief": lambda n: line(8, 20) * 100 * (TIME == 9) + n(8, 2000),
    "noise has impulses": lambda n: line(8, 20) * n(2000) + n(8, 2000) / abs(n(8, 2000).real),
    "only a constant part": lambda n: line(8, 20) + n(8, 2000) / 3,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named_and_the_source_still_found(estimate, draw, cause):
    result = estimate(FAULTS[cause](draw), f"{AXES} --method hankel_l2")
    assert angles(result) == pytest.approx([20], abs=0.5)
    assert [cause in text for text in result["warnings"]] == [True]


@pytest.mark.parametrize("elements", [2, 8])
def test_an_offset_within_the_sources_beam_is_removed(estimate, draw, elements):
    result = estimate(line(elements, 3) * draw(500) + draw(elements, 500) / 9 + 2, AXES)
    assert angles(result) == pytest.approx([3], abs=0.3)
    assert ["constant part" in text for text in result["warnings"]] == [True]


def test_a_weaker_source_that_moves_counts_once(estimate, draw):
    x = line(8, -40) * draw(2000) + 0.6 * line(8, *(TIME / 100 + 10)) * draw(2000)
    result = estimate(x + draw(8, 2000) / 4, f"{AXES} --method max_energy")
    assert angles(result) == pytest.approx([-40, 20], abs=1)
    assert [source["stderr_deg"] > 3 for source in result["sources"]] == [False, True]
    assert ["source moves" in text for text in result["warnings"]] == [True]


def test_one_live_element_is_no_source(estimate, draw):
    result = estimate(draw(2, 99) * np.c_[[1, 0]], AXES)
    assert angles(result) == []
    assert "fewer than two elements" in str(result["warnings"])


@pytest.mark.slow
def test_more_sources_than_elements_on_a_sparse_line(estimate, draw):
    array, truth = ef.Array.line([0, 1, 2, 3, 7, 11]), np.linspace(-60, 60, 8)
    x = array.steering(truth).T @ draw(8, 2000) + draw(6, 2000) / 3
    assert "covariance_ml" in str(estimate(x, f"{AXES} --array nested")["warnings"])
    found = ef.estimate_directions(x, 8, array, "snapshots")
    assert found.angle_deg == pytest.approx(truth, abs=1)


def test_a_slow_tone_is_no_offset(estimate, draw):
    result = estimate(line(4, 20) * np.exp(1e-3j * TIME) + draw(4, 2000) / 9, AXES)
    assert result["sources"][0]["power_db"] == pytest.approx(0, abs=0.1)
    assert not any("constant" in text for text in result["warnings"])


def test_dead_elements_of_a_grid_are_named_by_row_and_column(estimate, draw):
    x = line(5, 20) * line(3, 40)[:, None] * draw(300) + draw(3, 5, 300) / 9
    x[0, 3], x[2, 1] = 0, 9 * draw(300)
    result = estimate(x, "--axes row,column,sample --method ml")
    assert angles(result) == pytest.approx([20], abs=0.1)
    assert ["[[0, 3], [2, 1]] seem dead" in text for text in result["warnings"]] == [True]


@pytest.mark.slow
def test_it_says_where_counting_stops(estimate, draw):
    truth, flags = np.linspace(-55, 55, 13), f"{AXES} --method max_energy"
    x = line(18, *truth) @ draw(13, 200) + draw(18, 200) / 9
    assert "counting stops at 12" in str(estimate(x, flags)["warnings"])
    assert sorted(angles(estimate(x, f"{flags} --sources 13"))) == pytest.approx(truth, abs=0.2)


def test_impulses_do_not_hide_the_source_in_a_matrix(estimate, draw):
    impulses = np.where(abs(draw(12, 13)) > 1.3, 30, 1)
    x = line(24, 20)[ef.Schedule.sliding(12, 13).element, 0] + draw(12, 13) * impulses
    assert angles(estimate(x, "--method hankel_l1")) == pytest.approx([20], abs=1)


def test_offsets_in_noise_are_no_source(estimate, draw):
    assert angles(estimate(draw(8, 1) + draw(8, 2000), AXES)) == []


def test_degenerate_data_get_a_warning_and_no_error(estimate, draw):
    assert "only a constant" in str(estimate(draw(4, 1) * np.ones(99), AXES)["warnings"])
    assert "fewer than two elements" in str(estimate(np.diag([1j, 0, 0]))["warnings"])


@pytest.mark.slow
def test_the_standard_error_and_the_power_are_right(estimate, draw):
    found = [
        estimate(10 * line(4, 30) * draw(300) + 10 * draw(4, 300), f"{AXES} --method ml")[
            "sources"
        ][0]
        for _ in range(60)
    ]
    scores = [(each["angle_deg"] - 30) / each["stderr_deg"] for each in found]
    assert np.std(scores) == pytest.approx(1, abs=0.25)
    assert np.mean([each["power_db"] for each in found]) == pytest.approx(20, abs=0.2)


def test_slices_change_nothing(estimate, draw, monkeypatch):
    x = FAULTS["constant part"](draw)
    whole = estimate(x, AXES)
    monkeypatch.setattr(_lines, "ENTRIES_AT_ONCE", 8 * 77)
    sliced = estimate(x, AXES)
    for key, value in whole["sources"][0].items():
        assert sliced["sources"][0][key] == pytest.approx(value)
    assert sliced["warnings"] == whole["warnings"]


def test_sources_can_be_asked_for(estimate, draw):
    result = estimate(SCENES["reflection"][0](draw), f"{AXES} --sources 2")
    assert angles(result) == pytest.approx([-9, 30], abs=0.1)
    assert "none stood out" in estimate(draw(8, 99), f"{AXES} --sources 1")["warnings"][0]
    assert "at most 7 sources" in estimate(draw(8, 99), f"{AXES} --sources 8")


@pytest.mark.slow
@pytest.mark.parametrize("transposed", [False, True])
def test_a_small_table_of_snapshots_is_answered_as_such(estimate, draw, transposed):
    x = line(8, 20) * draw(12) + draw(8, 12) / 5
    result = estimate(x.T if transposed else x)
    assert angles(result) == pytest.approx([20], abs=0.5)
    assert "these are snapshots" in result["warnings"][0]
    assert "disregard" in result["warnings"][-1]


def test_two_sources_in_a_matrix(estimate, draw):
    x = (line(24, -30, 12) @ [1, 2j])[ef.Schedule.sliding(12, 13).element] + draw(12, 13) / 3
    assert angles(estimate(x)) == pytest.approx([12, -30], abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("array", "flags"),
    [
        (ef.Array.circular(8, 0.6), "--array circular:0.6"),
        (ef.Array.rectangular(3, 4), "--array rectangular:3"),
        (ef.Array.circular(7, 0.5), "--array positions.csv"),
    ],
)
def test_other_arrays_give_elevations(estimate, draw, tmp_path, array, flags):
    np.savetxt(tmp_path / "positions.csv", array.positions, delimiter=",", header="x,y,z")
    x = array.steering([-70, 40], [30, 55]).T * [2, 1] @ draw(2, 300) + draw(len(array), 300) / 9
    result = estimate(x, f"{AXES} {flags} --plot plot.png")
    assert angles(result) == pytest.approx([-70, 40], abs=0.3)
    assert [each["elevation_deg"] for each in result["sources"]] == pytest.approx([30, 55], abs=0.3)
    assert result["warnings"] == []


@pytest.mark.slow
def test_a_switched_receiver(estimate, draw, tmp_path):
    element, time = np.r_[[0] * 8, np.arange(1, 37) % 4], np.r_[:8, 9:81:2]
    np.savetxt(tmp_path / "slots.csv", np.c_[element, time], "%d", ",", header="element,time")
    tones = np.exp(2j * np.pi * (np.linspace(0.22, 0.28, 12)[:, None] * time))
    packets = ef.Array.line(4, 0.4).steering(30)[element] * tones + draw(12, 44) / 15
    flags = "--spacing 0.4 --schedule slots.csv"
    result = estimate(packets, f"{flags} --signal tone --plot plot.png")
    assert angles(result) == pytest.approx([30], abs=0.2)
    assert result["sources"][0]["frequency"] == pytest.approx(0.25, abs=0.01)
    assert result["warnings"] == []
    assert angles(estimate(draw(12, 44), f"{flags} --signal tone")) == []
    for faulty, cause in ((packets + 4, "constant part"), (packets * (element != 2), "[2] seem")):
        result = estimate(faulty, f"{flags} --signal tone")
        assert angles(result) == pytest.approx([30], abs=0.3)
        assert [cause in text for text in result["warnings"]] == [True]
    (source,) = estimate(packets * np.exp(1j * (element == 1)), f"{flags} --signal tone")["sources"]
    assert 1 < abs(source["angle_deg"] - 30) < 3 * source["stderr_deg"]
    assert "needs --signal" in estimate(packets, flags)
    as_snapshots = estimate(packets[:, 11:43].reshape(-1, 4).T, f"{AXES} --spacing 0.4")
    assert any("give --schedule" in text for text in as_snapshots["warnings"])


def test_the_text_leads_with_the_answer(draw, tmp_path, capsys):
    for x, start in ((line(4, 30) * draw(99), "1 source"), (0, "No source")):
        np.save(tmp_path / "x.npy", x + draw(4, 99) / 9)
        assert main(["estimate", str(tmp_path / "x.npy"), *AXES.split()]) == 0
        assert capsys.readouterr().out.startswith(start)


@pytest.mark.slow
def test_sums_of_two_real_captures_give_two_sources(estimate, outside_data):
    """The captures are real, and the mixing is synthetic."""
    folder, captures = outside_data / "usrp_ula4", []
    for entry in yaml.safe_load((folder / "dataset.yaml").read_text())["recordings"][::5]:
        x = np.array([np.fromfile(folder / name, np.complex64) for name in entry["path"]])
        reference = np.linalg.svd(x[:, 250:750], full_matrices=False).U[:, :1]
        source = x[:, 1250:1750] / np.sign(reference)
        captures.append((entry["angle_deg"], source / np.linalg.norm(source)))
    for (low, x), (high, y) in combinations(sorted(captures, key=lambda each: each[0]), 2):
        if high - low >= 20:
            both = x + y * np.exp(0.02j * np.pi * np.arange(500))
            result = estimate(both, f"{AXES} --spacing 0.4583 --method music")
            assert sorted(angles(result)) == pytest.approx([low, high], abs=13)


@pytest.mark.slow
def test_each_real_capture_gives_its_one_transmitter(estimate, outside_data):
    folder = outside_data / "usrp_ula4"
    flags = "--dtype complex64 --spacing 0.4583 --samples 1250:1750 --method ml"
    held, widths = [], []
    for entry in yaml.safe_load((folder / "dataset.yaml").read_text())["recordings"]:
        files = " ".join(str(folder / name) for name in entry["path"])
        result = estimate(files, f"{flags} --reference-samples 250:750 --reference-angle 0")
        (source,) = result["sources"]
        assert abs(source["angle_deg"] - entry["angle_deg"]) < 3 * source["stderr_deg"]
        low, high = source["interval_deg"]
        held.append(low < entry["angle_deg"] < high)
        widths.append(high - low)
    assert sum(held) >= 27
    assert np.median(widths) < 16
