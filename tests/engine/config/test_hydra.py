import datetime
import json
import logging
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from evalframe.cli._main import main
from evalframe.engine._execute import execute, plan_jobs
from tests.engine.config.test_config import request, values

GLOBAL = "# @package _global_\n"
CALLBACK = """
import json, os
from hydra.experimental.callback import Callback

class Recorder(Callback):
    def __init__(self, path):
        self.path = path
    def record(self, *entry):
        with open(self.path, "a") as file:
            print(json.dumps(entry), file=file)
    def on_run_start(self, config, **_): self.record("run_start")
    def on_run_end(self, config, job_return, **_): self.record("run_end", job_return.status.name)
    def on_multirun_start(self, config, **_): self.record("multirun_start")
    def on_multirun_end(self, config, **_): self.record("multirun_end")
    def on_job_start(self, config, **_): self.record("job_start", config.seed, os.getenv("RANK"))
    def on_job_end(self, config, **_):
        self.record("job_end", os.path.basename(config.hydra.runtime.output_dir))
"""


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def recorded(lab):
    """Arguments that add a callback, and a function that reads what it saw."""
    lab.write("recorder.py", CALLBACK)
    log = lab.folder / "events"
    arguments = [
        "+hydra.callbacks.mine._target_=recorder.Recorder",
        f"+hydra.callbacks.mine.path={log}",
    ]
    yield arguments, lambda: [json.loads(line) for line in log.read_text().splitlines()]
    sys.modules.pop("recorder", None)


def carry_out(asked):
    with asked.hydra.running(asked.folder) as drive:
        execute(asked, drive=drive)


@pytest.mark.slow
def test_hydras_folders_are_the_output():
    assert request("hydra.run.dir=runs/a b").folder == Path("runs/a b")
    assert request("hydra.run.dir=.", "output=kept").folder == Path("kept")
    sweep = request(
        "-m", "seed=3,4", "hydra.sweep.dir=all", "hydra.sweep.subdir=${hydra.job.num}-${seed}"
    )
    assert sweep.folder == Path("all")
    assert [job.folder.name for job, _ in plan_jobs(sweep)[1]] == ["0-3", "1-4"]
    named = request("trials=5", "seed=1", "output=o/${hydra:job.override_dirname}")
    assert named.folder.name == "seed=1,trials=5"


@pytest.mark.slow
@pytest.mark.parametrize("key", ["output", "hydra.sweep.dir"])
def test_now_is_one_moment_for_all_jobs_and_for_the_command_that_resumes(key):
    sweep = request("-m", "seed=0,1", key + "=o/${now:%Y_%f}", "note=${now:%Y_%f}")
    assert sweep.folder.name.startswith(str(datetime.date.today().year))
    assert {job.note for job in sweep.experiments} == {sweep.folder.name}
    assert request(*shlex.split(sweep.command)[2:]).folder == sweep.folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hydra.job.chdir=true", "hydra.job.chdir is not supported"),
        ("hydra.sweep.dir=a", "hydra.sweep.dir has no effect without -m"),
        ("-m seed=0,1 hydra.run.dir=a", "hydra.run.dir has no effect with -m"),
        ("hydra.run.dir=s3://bucket/a", "is a URL"),
        ("--experimental-rerun a.pickle", "--experimental-rerun is not supported"),
        ("note=${hydra:runtime.output_dir}", "not known yet"),
        ("hydra.job.env_copy=[NO_SUCH_VARIABLE]", "env_copy names 'NO_SUCH_VARIABLE'"),
        ("-cn nowhere", "no config nowhere.yaml"),
        ("tag=x", r"write `\+tag=x`"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        request(*arguments.split())


def test_keys_can_be_added_and_deleted():
    tagged = request("+tag=x", "+n=7", "trials=${n}", "~note")
    (job,) = tagged.experiments
    assert (job.stored_config()["tag"], job.trials, job.note) == ("x", 7, None)
    assert tagged.folder == request().folder
    assert values("experiment=paper_gaussian", "~note", "~trials")["trials"] == 200
    assert values("experiment=phase_drift", "~impairments.phase_drift")["impairments"] == {}


def test_own_groups_from_several_folders_and_the_search_path(lab):
    lab.write("site/lab.yaml", GLOBAL + "cluster:\n  workers: 3\n")
    lab.write("more/place/home.yaml", "size: 12\n")
    lab.write("far/estimator/far.yaml", "_target_: far_code.f\n")
    lab.write("far/estimator/farther.yaml", "defaults: [far, _self_]\n")
    lab.write("far/far_code.py", "def f(x): return 0\n")
    (job,) = request(
        *("-cd", str(lab.configs), "-cd", str(lab.configs / "more"), "+site=lab", "+place=home"),
        *(f"hydra.searchpath=[file://{lab.configs}/far]", "estimators=[slope,farther]"),
        "elements=${place.size}",
    ).experiments
    assert (job.cluster.workers, job.trial_set.axes["elements"]) == (3, (12,))
    assert job.config.choices["site"] == "lab"
    assert job.estimators[1].target.path == "far_code.f"


@pytest.mark.slow
def test_a_primary_config_of_ones_own(lab, capsys):
    own = ("--config-path", str(lab.configs))
    lab.write("built_on.yaml", "defaults: [config, _self_]\ntrials: 7\n")
    assert values(*own, "-cn", "built_on") == values("trials=7")
    lab.write("config.yaml", "trials: 9\nfaults:\n  dead: [1]\nestimators: [slope]\n")
    short = values(*own, "noise=laplace")
    assert (short["trials"], short["faults"]["mode"]) == (9, "noise")
    assert short["noise"] == values("noise=laplace")["noise"]
    assert main(["run", "noise=student_t", "seed=4", "--cfg", "job"]) == 0
    lab.write("saved.yaml", capsys.readouterr().out)
    saved, typed = request(*own, "-cn", "saved.yaml"), request("noise=student_t", "seed=4")
    assert (saved.folder, saved.experiments[0].identity) == (
        typed.folder,
        typed.experiments[0].identity,
    )


def test_an_unknown_key_in_a_file_is_not_passed_over_in_silence(lab):
    lab.write("experiment/own.yaml", GLOBAL + "campaign: spring\n")
    with pytest.warns(UserWarning, match="'campaign' is only recorded"):
        request("-cd", str(lab.configs), "experiment=own")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--info defaults-tree noise=laplace", "noise: laplace"),
        ("--info searchpath", "pkg://hydra.conf"),
        ("--cfg hydra -p hydra.job.name", "evalframe"),
        ("--cfg all seed=${trials} trials=77 --resolve -p seed", "77"),
        ("--cfg job --resolve seed=${trials} trials=77", "seed: 77"),
        ("--hydra-help", "--config-dir"),
    ],
)
def test_hydra_shows_the_config(arguments, expected, capsys):
    handlers = list(logging.getLogger().handlers)
    assert main(["run", *arguments.split()]) == 0
    assert expected in capsys.readouterr().out
    assert logging.getLogger().handlers == handlers


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("evalframe ru", "run"),
        ("evalframe run --dry-run tri", "trials="),
        ("evalframe run -m seed=0,1 noise=lap", "noise=laplace"),
        ("evalframe run noise=alpha_stable noise.al", "noise.alpha="),
        ("evalframe run -cd configs noise=mi", "noise=mine"),
        ("evalframe run noise=typo tri", ""),
        ("evalframe status out", ""),
    ],
)
def test_shell_completion(line, expected, lab, monkeypatch, capsys):
    lab.write("noise/mine.yaml")
    monkeypatch.setenv("COMP_LINE", line)
    assert main(["-sc", "query=bash"]) == 0
    assert capsys.readouterr().out.strip() == expected


@pytest.mark.slow
def test_completion_works_in_bash():
    script = """eval "$(evalframe -sc install=bash)"
    COMP_LINE="evalframe run clus" COMP_CWORD=2 hydra_bash_completion; echo "${COMPREPLY[@]}" """
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = subprocess.check_output(["bash", "-c", script], env=os.environ | {"PATH": path})
    assert b"cluster=" in printed.split()


@pytest.mark.slow
def test_callbacks_and_environment_of_a_run(lab, recorded):
    arguments, events = recorded
    lab.write("rank.py", "import os\ndef f(x): return float(os.environ['RANK'])\n")
    lab.write("estimator/rank.yaml", "_target_: rank.f\n")
    carry_out(lab.request(*arguments, "+hydra.job.env_set.RANK=7", "estimators=[rank]"))
    assert events() == [
        ["run_start"],
        ["job_start", 0, "7"],
        ["job_end", "out"],
        ["run_end", "COMPLETED"],
    ]
    assert (lab.load()["estimate_deg"] == 7).all()
    assert "RANK" not in os.environ
    assert yaml.safe_load((lab.folder / "out/.hydra/config.yaml").read_text())["trials"] == 40


def test_the_environment_travels_with_a_plugin(lab):
    (job,) = lab.request("hydra.job.env_set.RANK=7").experiments
    with job.estimators[0].target.loaded():
        assert os.environ["RANK"] == "7"
    assert "RANK" not in os.environ


@pytest.mark.slow
@pytest.mark.parametrize("launcher", [[], ["hydra/launcher=joblib", "hydra.launcher.n_jobs=1"]])
def test_callbacks_of_a_sweep_see_each_job(lab, recorded, launcher, capfd):
    arguments, events = recorded
    arguments += ["-m", "seed=4,5", "+hydra.job.env_set.RANK=${hydra.job.num}", *launcher]
    assert main(["run", *lab.arguments(*arguments, "elements=4", "trials=4")]) == 0
    assert [event for event in events() if event[0] != "job_end"] == [
        ["multirun_start"],
        ["job_start", 4, "0"],
        ["job_start", 5, "1"],
        ["multirun_end"],
    ]
    assert "glyph" not in "".join(capfd.readouterr()).lower()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("defaults: [odd]", "experiment/odd.yaml includes itself"),
        ("defaults: [other]", "experiment/odd.yaml includes itself"),
        ("a: " + "[" * 500 + "]" * 500, "odd.yaml nests more than 20 levels"),
        ("a: &a [*a]", "alias that contains itself"),
        (
            "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)),
            "aliases that repeat",
        ),
    ],
    ids=range(5),
)
def test_a_preset_that_never_ends_is_refused(lab, text, message):
    lab.write("experiment/other.yaml", "# @package _global_\ndefaults: [odd]")
    lab.write("experiment/odd.yaml", f"# @package _global_\n{text}")
    with pytest.raises(ValueError, match=message):
        lab.request("experiment=odd")
