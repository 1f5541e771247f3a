import json
import warnings

import numpy as np
import pytest

import evalframe as ef
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from tests.engine.config.test_config import request


def names(*arguments):
    return [estimator.name for estimator in request(*arguments).experiments[0].estimators]


@pytest.mark.slow
def test_the_default_estimators_follow_the_scene():
    assert {"ml", "music", "esprit"} <= set(names("snapshots=100"))
    assert "hankel_l1" not in names("snapshots=100")
    assert {"hankel_l2", "matrix_pencil"} <= set(names("sources.count=2"))
    assert "matrix_pencil" not in names("array=circular")
    assert names("schedule=bluetooth", "signal=tone") == ["ml", "ml_robust"]
    assert "coarray_music" in names("array=nested", "snapshots=50", "elements=6", "sources.count=7")
    assert request("snapshots=9", "replace=[music]").experiments[0].replace == ("music",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("snapshots=9 estimators=[hankel_l1]", "hankel_l1 needs sliding .* suit it: .*capon"),
        ("snapshots=9 array=circular estimators=[esprit]", "uniform line.* suit it: .*music"),
        ("snapshots=9 elements=[4,16] sources.count=4 estimators=[music]", "at most 3 sources"),
    ],
)
def test_a_named_estimator_that_does_not_suit_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        request(*arguments.split())


def test_a_list_in_a_users_preset_is_not_changed(lab):
    lab.write("experiment/own.yaml", "# @package _global_\nestimators: [hankel_l1, esprit]\n")
    with pytest.raises(ValueError, match="hankel_l1 needs sliding"):
        request("-cd", str(lab.configs), "experiment=own", "snapshots=9")


def declared(**takes):
    def estimate(x, array, sources): ...

    estimate.takes = takes
    return estimate


@pytest.mark.parametrize(
    ("function", "scene", "message"),
    [
        (lambda x: 0, {"sources.count": 2}, "no argument `sources`; these suit it: .*hankel_l2"),
        (lambda x, sources: 0, {"array": "circular"}, "no argument `array`"),
        (lambda x, array: 0, {"schedule": "bluetooth", "signal": "tone"}, "no argument `schedule`"),
        (lambda x, array: 0, {"array": "circular", "elevations": 20}, "no argument `elevations`"),
        (lambda x, array, spacing: 0, {"array": "circular"}, "only a line has"),
        (lambda x, snr_db: 0, {"dataset": "uav_synthetic"}, "recordings do not have"),
        (lambda x, snr: 0, {}, "it can ask for .*snr_db"),
        (declared(schedule="snapshots"), {}, "needs snapshots"),
        (declared(array="line"), {"array": "circular"}, "needs a line"),
        (declared(sources=[1, 2]), {"sources.count": 3}, "sources.count=1 or 2, not 3"),
        (declared(signal="tone"), {}, "needs the signal 'tone'"),
        (declared(shedule="snapshots"), {}, "did you mean 'schedule'"),
    ],
)
def test_a_plugin_that_cannot_know_the_scene_is_refused(function, scene, message):
    with pytest.raises(ValueError, match=message):
        read_request({**scene, "estimators": [function]})


def test_a_plugin_that_may_expect_windows_is_not_given_snapshots_in_silence():
    with pytest.warns(UserWarning, match="is given snapshots"):
        read_request({"snapshots": 9, "estimators": [lambda x: 0]})
    with warnings.catch_warnings(action="error"):
        read_request({"snapshots": 9, "estimators": [lambda x, schedule: 0]})


def results(folder, **settings):
    execute(read_request({"trials": 3, "cluster": "serial", "output": folder, **settings}))
    return ef.load(folder).load()


@pytest.mark.slow
def test_a_plugin_is_given_the_scene_and_its_pairs_are_kept(tmp_path):
    def estimate(x, sources, array, schedule, signal, elevations):
        assert (sources, signal, elevations) == (2, "free", (-30, 30))
        assert (array, schedule, x.shape) == (ef.Array.rectangular(3, 4), "snapshots", (12, 5))
        return [40, -20], [1, 2]

    scene = {"array": "rectangular", "elements": 12, "snapshots": 5, "elevations": [-30, 30]}
    found = results(tmp_path, **scene, sources={"angles_deg": [-20, 40]}, estimators=[estimate])
    assert (found["estimate_deg"] == [-20, 40]).all()
    assert (found["estimate_elevation_deg"] == [2, 1]).all()


@pytest.mark.slow
def test_a_plugin_is_told_the_noise_level_and_marked(tmp_path):
    def told(x, snr_db, noise_variance):
        return snr_db + noise_variance

    found = results(
        tmp_path,
        elements=4,
        snr_db=[0, 7],
        estimators={"told": told, "assumes": told},
        estimator={"assumes": {"snr_db": 2, "noise_variance": 3}},
    )
    np.testing.assert_array_equal(found["estimate_deg"][0, ..., 0], [[1, 5], [8, 5]])
    marks = json.loads(found.attrs["estimators"])
    assert (marks["told"]["told"], marks["assumes"].get("told")) == (
        ["snr_db", "noise_variance"],
        None,
    )


def test_a_default_that_the_run_now_overrides_is_part_of_the_identity():
    (job,) = read_request({"estimators": {"a": lambda x, snr_db=None, sources=1: 0}}).experiments
    assert job.identity.estimators["a"]["(given)"] == ["snr_db"]


def test_a_released_plugin_keeps_its_defaults_and_its_identity(lab):
    lab.write("old.py", "def f(x, sources=2, array='ula', snr_db=30): return sources + snr_db\n")
    lab.write("estimator/old.yaml", "_target_: old.f\n")
    with pytest.warns(UserWarning, match="keeps its default (sources=2|snr_db=30)") as caught:
        found = lab.run("estimators=[old]", "elements=4", "trials=2")
    assert len(caught) == 2
    assert (found["estimate_deg"] == 32).all()
    assert json.loads(found.attrs["identity"])["estimators"]["old"].keys() == {"_target_", "(code)"}


def test_a_released_plugin_that_takes_any_key_is_still_given_its_label(lab):
    lab.write("old.py", "def f(x, **options): ...\n")
    lab.write("estimator/old.yaml", "_target_: old.f\nlabel: Old\n")
    (old,) = lab.request("estimators=[old]").experiments[0].estimators
    assert (old.target.parameters, old.label) == ({"label": "Old"}, "Old")


def test_attributes_of_a_released_class_that_mean_something_else_are_left_alone():
    class Old:
        takes, label = 3, np.arange(3)

        def __call__(self, x): ...

    (job,) = read_request({"estimators": [Old()]}).experiments
    assert job.estimators[0].label is None


def test_a_users_file_wins_over_a_config_that_was_bundled_later(lab, capsys):
    assert request("experiment=snapshots").experiments[0].trials == 500
    lab.write("estimator/music.yaml", "_target_: lab_estimators.slope\n")
    lab.write("experiment/snapshots.yaml", "# @package _global_\ntrials: 7\nestimators: [music]\n")
    (job,) = request("-cd", str(lab.configs), "experiment=snapshots").experiments
    assert (job.trials, job.estimators[0].target.path) == (7, "lab_estimators.slope")
    assert "music.yaml in place of the bundled music" in capsys.readouterr().err
    assert request("experiment=snapshots").experiments[0].trials == 500


def test_labels_are_no_part_of_the_identity_and_never_shared(lab):
    lab.write("estimator/fine.yaml", "defaults: [hankel_l2_grid, _self_]\nstep_deg: 0.5\n")
    lab.write("estimator/tagged.yaml", "_target_: own.f\nlabel: a parameter\n")
    lab.write("own.py", "def f(x, label): ...\n")
    listed = "estimators=[slope,fine,esprit,tagged]"
    (plain,), (job,) = (
        lab.request(listed, *more).experiments for more in ([], ["estimator.slope.label=S"])
    )
    assert [each.label for each in job.estimators] == ["S", None, "ESPRIT", None]
    assert job.identity == plain.identity
    assert job.estimators[3].target.parameters == {"label": "a parameter"}
