from functools import partial
from pathlib import Path

import numpy as np
import pytest

import evalframe as ef
from evalframe import doa
from evalframe.engine.config._request import read_config, read_request
from evalframe.trials import Impulsive


def test_a_mapping_says_what_the_command_line_says():
    mapping = {
        "elements": np.array([8, 16]),
        "snr_db": range(0, 10, 5),
        "noise": Impulsive(probability=0.2),
        "faults": {"dead": (1,), "alpha_db": np.float32(3)},
        "sources.power_db": 1e-5,
        "rf_chains": None,
        "estimators": [doa.esprit, partial(doa.hankel_l2_grid, step_deg=2)],
        "sweep": {"seed": [1]},
    }
    line = (
        "-m elements=[8,16] snr_db=[0,5] noise=impulsive noise.probability=0.2 faults.dead=[1] "
        "faults.alpha_db=3 sources.power_db=0.00001 estimators=[esprit,hankel_l2_grid] "
        "estimator.hankel_l2_grid.step_deg=2 seed=choice(1)"
    )
    first, second = read_request(mapping), read_request(line)
    assert (first.folder, first.swept) == (second.folder, ("seed",))
    assert first.experiments[0].config.values == second.experiments[0].config.values


def test_arrays_and_schedules_can_be_objects():
    array, schedule = ef.Array.circular(3, 0.3), ef.Schedule([0, 0, 1, 2, 0, 1, 2], range(7))
    (job,) = read_request({"array": array, "schedule": schedule, "signal": "tone"}).experiments
    scene = job.trial_set.cell(3, 0.0).scene
    assert (scene.array, scene.schedule) == (array, schedule)


@pytest.mark.parametrize(
    "path", [r"C:\new data\run, 1 (b)", r"\\server\share\it's", "a b/[c]", "2024", "null", "tür\\"]
)
def test_paths_survive(path):
    assert read_config({"dataset": path}).values["dataset"] == path
    assert read_request({"output": Path(path)}).folder == Path(path)


def test_backslashes_survive_in_a_string_and_in_a_list(tmp_path, monkeypatch):
    assert str(read_request(r'output="C:\new\my runs" trials=5').folder) == r"C:\new\my runs"
    assert str(read_request(r"output=C:\temp\x\ y").folder) == r"C:\temp\x y"
    monkeypatch.chdir(tmp_path)
    Path(name := r"\\a\(b), c.yaml").touch()
    assert read_config([f"dataset={name}"]).values["dataset"] == name


def test_functions_get_distinct_names():
    def music(x): ...

    listed = [lambda x: 0, lambda x: 1, partial(music), {"My method": music}]
    (job,) = read_request({"estimators": [*listed, "esprit"]}).experiments
    assert [(each.name, each.label) for each in job.estimators] == [
        *((name, None) for name in ("lambda", "lambda_2", "music")),
        ("My_method", "My method"),
        ("esprit", "ESPRIT"),
    ]


def test_another_noise_function_gets_another_default_folder():
    def noise(level):
        return lambda rng, shape: level * rng.normal(size=shape)

    first, same, other = (read_request({"noise": noise(level)}) for level in (1, 1, 2))
    assert first.folder == same.folder != other.folder


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trails": 5}, "did you mean 'trials'"),
        ({"trials": len}, "cannot be a function"),
        ({"estimators": [3]}, "names and functions"),
        ({"snr_db": 1j}, "snr_db takes real numbers"),
        ({"sweep": {"seed": 3}}, "a list of values"),
        (["trials=5", len], "give functions in a mapping"),
        ("-m seed=0,1", "one value for seed"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        read_config(settings)


def test_nested_keys_and_none_can_be_swept_and_an_array_can_name_its_kind():
    sweep = {"snapshots": [None, 10], "sources": {"count": [1, 2]}}
    array = {"kind": "circular", "radius": 1}
    first = read_request({"array": array, "estimators": "ml", "sweep": sweep})
    second = read_request(
        "-m array=circular array.radius=1 estimators=[ml] snapshots=null,10 sources.count=1,2"
    )
    assert (first.folder, first.swept) == (second.folder, second.swept)
    assert [job.identity for job in first.experiments] == [j.identity for j in second.experiments]
