import subprocess
import sys

import pytest

from evalframe._base._bundled import bundled_folder
from evalframe.engine.config._request import read_request

PAPER_SEVEN = [
    "hankel_l2",
    "hankel_l1",
    "matrix_pencil",
    "hankel_music",
    "fbss_music",
    "max_energy",
    "toeplitz_music",
]


def request(*arguments):
    return read_request(arguments)


def values(*arguments):
    return request(*arguments).experiments[0].config.values


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("trails=5", "did you mean 'trials'"),
        ("+trails=5", "did you mean 'trials'"),
        ("estimators=[hankle_l1]", "did you mean 'hankel_l1'"),
        ("estimator=hankel_l1", r"estimators=\[hankel_l1\]"),
        ("estimators=[]", "list of names"),
        ("noise=gausian", "did you mean 'gaussian'"),
        ("noise=gaussian noise.probability=0.2", "add `noise=impulsive`"),
        ("noise.probabilty=0.2", "did you mean 'noise.probability'"),
        ("noise.probability=1.5", "probability"),
        ("experiment=paper_gausian", "did you mean 'paper_gaussian'"),
        ("faults.ded=[1]", "did you mean 'faults.dead'"),
        ("faults=3", "faults.dead"),
        ("impairments.phase_drif.std_deg=1", "did you mean 'phase_drift'"),
        ("impairments.phase_drift.std=1", "did you mean 'std_deg'"),
        ("estimator.hankel_l1_grid.step_deg=1", "only those in `estimators` run"),
        ("estimators=[hankel_l2_grid] estimator.hankel_l2_grid.step=1", "did you mean 'step_deg'"),
        ("estimators=[hankel_l2_grid] estimator.hankel_l2_grid.step_deg=-1", "step_deg"),
        ("estimator.hankel_l2.spacing=1", "comes from the experiment"),
        ("elements=[4,16] rf_chains=8", "rf_chains=8 needs at least 9 elements"),
        ("elements=[]", "elements is empty"),
        ("elements=8.5", "whole number"),
        ("elements=100000", "at most 4,096"),
        ("elements=4,8", r"add `-m` .*'elements=\[4,8\]'"),
        ("elements=[4, 8]", "cannot read"),
        ("trials", "expected KEY=VALUE"),
        ("trials=0", "at least 1"),
        ("trials=true", "whole number"),
        ("trials=1e12", "at most"),
        ("snr_db=[0,nan]", "finite number"),
        ("sector=30", r"\[low, high\]"),
        ("seed=-1", "at least 0"),
        ("windows=aligned", "applies to recordings"),
        ("dataset=uav_synthetic snr_db=0", "replaces the simulation"),
        ("replace=[esprit]", "replace"),
        ("output=s3://bucket/run", "is a URL"),
        ("precision=5", "below 1"),
        ("timeout_s=0", "above 0"),
        ("output=", "output is empty"),
        ("cluster.workers=0", "at least 1"),
        ("cluster.address=tcp://127.0.0.1:1", "add `cluster=remote`"),
        ("cluster=remote", "cluster.address"),
        ("cluster=slurm cluster.walltime=36000", "in quotes"),
        ("cluster=slurm cluster.memory=2", "such as 2GB"),
        ("cluster=slurm cluster.queue='a;b'", "one plain word"),
        ("cluster=slurm cluster.shared_folder=/a$b", "special character"),
        ("hydra/launcher=submitit_slurm", "add `-m`"),
        ("-m elements=8,2", "in job elements=2"),
        ("-m experiment=glob(nothing*)", "matches nothing"),
        ("-m seed=range(1000000000)", "at most 10,000 jobs"),
        ("-m seed=0,1 output=out${seed}", "cannot differ"),
        ("-cd no-such-folder", "does not exist"),
        ("--frobnicate", "unrecognized"),
    ],
)
def test_bad_config_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        request(*arguments.split())


def test_paper_presets():
    jobs = request("experiment=glob(paper_*)", "-m").experiments
    assert [(job.trials, job.config.values["noise"].get("probability")) for job in jobs] == [
        (5000, None),
        (2000, 0.1),
        (2000, 0.2),
    ]
    for job in jobs:
        assert job.trial_set.axes == {"elements": (4, 8, 16, 32, 64, 128), "snr_db": (-5, 0, 5, 10)}
        assert [estimator.name for estimator in job.estimators] == PAPER_SEVEN


@pytest.mark.slow
@pytest.mark.parametrize(
    "preset",
    sorted(
        {file.stem for file in bundled_folder("conf").glob("experiment/*")}
        - {"uav", "usrp", "respeaker"}
    ),
)
def test_every_preset_is_valid(preset):
    assert request(f"experiment={preset}").experiments[0].trials > 0


def test_the_command_line_wins_over_a_preset():
    preset = "experiment=paper_impulsive_20"
    assert values(preset, "noise=gaussian")["noise"] == values("noise=gaussian")["noise"]
    assert values(preset, "noise.probability=0.3")["noise"]["probability"] == 0.3
    assert values(preset, "noise=impulsive")["noise"]["probability"] == 0.2
    (job,) = request("trials=1e3", "elements=8", preset, "snr_db=[5,-0.0,0]").experiments
    assert (job.trials, job.trial_set.axes) == (1000, {"elements": (8,), "snr_db": (0, 5)})


@pytest.mark.parametrize("name", ["a b", "a,b=c", "résultats (1)", "2024", "it's [new]"])
def test_output_is_taken_as_typed(name):
    assert str(request(f"output={name}").folder) == name
    assert str(request("-m", "seed=0,1", f"output={name}").folder) == name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("experiment/quick.yaml", "", "name of a bundled config"),
        ("experiment/own.yml", "", "only reads .yaml"),
        ("experiment/own.yaml", "# @package _global_\ntrails: 5\n", "did you mean 'trials'"),
        ("experiment/own.yaml", "trials: 5\n", "@package _global_"),
        ("experiment/own.yaml", "# @package _global_\ntrials: [5\n", "own.yaml"),
        (
            "experiment/own.yaml",
            "# @package _global_\ndefaults:\n  - override /cluster: slurm\n"
            "cluster:\n  walltime: 10:00:00\n",
            "in quotes",
        ),
    ],
)
def test_faults_in_a_users_folder(lab, name, text, message):
    lab.write(name, text)
    with pytest.raises(ValueError, match=message):
        request("-cd", str(lab.configs), "experiment=own")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_preset_as_windows_saves_it(lab, encoding):
    lab.write("experiment/own.yaml")
    text = "# @package _global_\r\ntrials: 7\r\nnote: 5°\r\n"
    (lab.configs / "experiment/own.yaml").write_bytes(text.encode(encoding))
    found = values("-cd", str(lab.configs), "experiment=own")
    assert (found["trials"], found["note"]) == (7, "5°")


def test_a_preset_can_hold_a_sweep(lab):
    lab.write(
        "experiment/own.yaml",
        "# @package _global_\nhydra:\n  mode: MULTIRUN\n  sweeper:\n    params:\n      seed: 1,2\n",
    )
    own = ("-cd", str(lab.configs), "experiment=own")
    assert [job.config.values["seed"] for job in request(*own).experiments] == [1, 2]
    assert [job.config.values["seed"] for job in request(*own, "seed=5").experiments] == [5]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "status"),
    [("--help", 0), ("list", 0), ("run --help", 0), ("run trails=5", 2), ("run rf_chains=99", 2)],
)
def test_light_commands_load_neither_numba_nor_dask(arguments, status):
    script = (
        "import sys\nfrom evalframe.cli._main import main\n"
        "try:\n    sys.exit(main(sys.argv[1:]))\n"
        "finally:\n    assert not {'numba', 'dask', 'distributed', 'xarray'} & set(sys.modules)\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments.split()], capture_output=True, text=True
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr


def test_a_presets_note_does_not_outlive_its_data():
    def note(*overrides):
        return request(*overrides).experiments[0].stored_config()["note"]

    assert "noise=gaussian" in note()
    assert note("dataset=uav_synthetic") is None
    assert note("dataset=uav_synthetic", "note=mine") == "mine"
