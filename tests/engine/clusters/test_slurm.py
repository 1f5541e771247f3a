"""Against the throwaway SLURM of `.ci/with-slurm`, and never against a site's own."""

import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from evalframe.engine.clusters import _launcher
from tests.engine.lab import LONG, assert_only_right_values, assert_same_numbers, wait_until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not os.environ.get("EVALFRAME_TEST_SLURM"),
        reason="needs a throwaway SLURM: as root, run the tests under .ci/with-slurm",
    ),
]

LONGER = (*LONG, "trials=60")  # outlasts the five seconds that SLURM gives a cancelled job
SUBMITIT = ("-m", "hydra/launcher=submitit_slurm", "seed=0,1")


def queued(fields="%i", *options):
    command = ["squeue", "--noheader", "--array", f"--format={fields}", *options]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


@pytest.fixture(autouse=True)
def empty_queue():
    yield
    subprocess.run(["scancel", "--me"], check=True)
    wait_until(lambda: not queued())


@pytest.fixture
def slurm(lab):
    shared = f"cluster.shared_folder={lab.folder / 'shared'}"
    return ("cluster=slurm", "cluster.interface=lo", "cluster.workers=1", shared)


def assert_nothing_left_queued():
    assert not queued("%i", "--states=PENDING,RUNNING")


def test_a_cancelled_worker_is_replaced_and_all_speak_tls(lab, slurm):
    complete = lab.run(*LONGER, output="complete")
    lab.write("crawl")
    job = ("cluster.account=physics", "cluster.walltime=00:07:00", "cluster.memory=1500MB")
    driver = lab.start_run(*LONGER, *slurm, *job, "cluster.queue=open")
    wait_until(lab.done)
    assert queued("%P,%a,%l,%m") == ["open,physics,7:00,2G"]
    (first,) = queued()
    script = subprocess.check_output(["scontrol", "write", "batch_script", first, "-"], text=True)
    assert " tls://127.0.0.1:" in script
    sockets = psutil.Process(driver.pid).net_connections()
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

    subprocess.run(["scancel", first], check=True)
    wait_until(lambda: set(queued()) - {first})
    (lab.configs / "crawl").unlink()
    errors = driver.communicate(timeout=120)[1]
    assert driver.returncode == 0, errors
    assert f"SLURM job {first} ended; replacing it" in errors
    assert_same_numbers(lab.load(), complete)
    assert_nothing_left_queued()
    assert not list((lab.folder / "shared").iterdir())


def test_a_rejected_job_gives_the_reason(lab, slurm):
    with pytest.raises(ValueError, match=r"SLURM rejects the job.*[Ii]nvalid partition"):
        lab.run(*slurm, "cluster.queue=nonesuch")
    with pytest.raises(ConnectionError, match=r"[Ii]nvalid partition"):
        lab.run(*SUBMITIT, "hydra.launcher.partition=nonesuch", output="sweep")


def test_a_worker_that_cannot_start_ends_the_run_with_its_log(lab, slurm, capsys):
    with pytest.raises(ConnectionError, match=r"(?s)ended before a worker connected.*no module"):
        lab.run(*slurm, "cluster.setup=['echo no module >&2','exit 1']")
    (log,) = (lab.folder / "shared").glob("*/*.err")
    assert log.read_text() == "no module\n"
    assert f"logs are kept in {log.parent}" in capsys.readouterr().err
    assert_nothing_left_queued()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("launcher", [False, True])
def test_pending_jobs_say_why_and_leave_the_queue_on_a_signal(lab, slurm, launcher, number):
    pending = (
        (*SUBMITIT, "hydra.launcher.partition=closed")
        if launcher
        else (*slurm, "cluster.queue=closed", "cluster.workers=2")
    )
    driver = lab.start_run(*pending, in_background=launcher)
    assert any("pending: 2 for PartitionDown" in line for line in driver.stderr)
    assert len(queued()) == 2
    (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
    assert driver.wait(timeout=60) == 130
    (line,) = driver.stderr.read().splitlines()
    assert "to resume" in line
    assert_nothing_left_queued()


def test_submitit_runs_each_job_and_one_that_is_cancelled_resumes(lab):
    complete = lab.run("-m", "seed=0,1", *LONGER, output="complete")
    lab.write("crawl")
    driver = lab.start_run(*SUBMITIT, *LONGER)
    wait_until(lambda: lab.done("out/seed=0") and lab.done("out/seed=1"))
    first = min(queued())
    subprocess.run(["scancel", "--signal=KILL", first], check=True)
    wait_until(lambda: first not in queued())
    (lab.configs / "crawl").unlink()
    errors = driver.communicate(timeout=120)[1]
    assert driver.returncode == 1, errors
    assert "missing" in errors
    assert {path.name for path in lab.folder.iterdir()} == {"complete", "configs", "out"}
    assert_only_right_values(lab.load(), complete)
    assert_same_numbers(lab.run(*SUBMITIT, *LONGER), complete)


@pytest.fixture
def arrays_of_two():
    config = Path(os.environ["SLURM_CONF"])
    usual = config.read_text()
    config.write_text(
        usual.replace("SchedulerParameters=", "SchedulerParameters=max_array_tasks=2,")
    )
    subprocess.run(["scontrol", "reconfigure"], check=True)
    yield
    config.write_text(usual)
    subprocess.run(["scontrol", "reconfigure"], check=True)


@pytest.mark.usefixtures("arrays_of_two")
def test_a_sweep_of_several_arrays_is_not_sent_again_after_its_driver_is_killed(lab):
    sweep = (*SUBMITIT[:2], "seed=0,1,2", "hydra.launcher.partition=closed")
    killed = lab.start_run(*sweep)
    assert any("pending: 3 for PartitionDown" in line for line in killed.stderr)
    killed.kill()
    killed.wait()
    jobs = queued()
    assert len({job.partition("_")[0] for job in jobs}) == 2

    resumed = lab.start_run(*sweep)
    assert "Waiting for 3 SLURM jobs of an earlier command" in resumed.stderr.readline()
    assert sorted(queued()) == sorted(jobs)
    for job in jobs:
        subprocess.run(["scontrol", "update", f"job={job}", "partition=open"], check=True)
    errors = resumed.communicate(timeout=120)[1]
    assert resumed.returncode == 0, errors
    assert "Nothing to compute" in errors
    assert_same_numbers(lab.load(), lab.run("-m", "seed=0,1,2", output="complete"))


def test_submitit_needs_no_folder_names_and_expands_nothing_in_the_output(lab, monkeypatch):
    monkeypatch.setenv("HOME", str(lab.folder / "home"))
    monkeypatch.setattr(_launcher, "_job_folders", lambda _: set())
    results = lab.run(*SUBMITIT, output="50%jobs")
    assert (results["status"] == 1).all()
    assert {path.name for path in lab.folder.iterdir()} == {"50%jobs", "configs", "home"}
    assert list((lab.folder / "50%jobs/launcher-logs").glob("*/submitit/*/*.out"))
