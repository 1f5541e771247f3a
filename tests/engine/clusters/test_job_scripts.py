"""Batch systems other than SLURM, as far as stand-ins for their commands can show."""

import contextlib
import os
import signal
import threading

import dask
import pytest

from evalframe.engine.clusters import _jobqueue, _queue
from tests.engine.lab import LONG, assert_same_numbers, wait_until
from tests.engine.scheduling.pools import Messages

# Submit, how it gets the script, its answer, cancel, status, and its answer for a job that is gone.
SYSTEMS = {
    "pbs": ("qsub", 'cat "$1"', "$id.server", "qdel", "qstat", "qstat: Unknown Job Id 1.server"),
    "sge": ("qsub", 'cat "$1"', "Your job $id", "qdel", "qstat", "Following jobs do not exist:"),
    "lsf": ("bsub", "cat", "Job <$id> is submitted", "bkill", "bjobs", "Job <1> is not found"),
}


class Site:
    """Job N's script is kept as the file `N.job`."""

    def __init__(self, lab, system):
        self.lab, self.system = lab, system
        self.submit, self._read, self._answer, cancel, self.status, self.gone = SYSTEMS[system]
        self.on_submit("")
        self.command(cancel, 'echo "$@" >> cancelled')
        shared = f"cluster.shared_folder={lab.folder}/shared"
        self.overrides = (
            "cluster=slurm",
            f"cluster.system={system}",
            "cluster.interface=lo",
            shared,
        )

    def command(self, name, text):
        self.lab.write(f"bin/{name}", f"#!/bin/sh\ncd {self.lab.folder}\n{text}\n")
        (self.lab.configs / "bin" / name).chmod(0o755)

    def on_submit(self, action):
        number = "id=$(($(ls | grep -c '[.]job$') + 1))"
        self.command(
            self.submit, f'{number}\n{self._read} > $id.job\n{action}\necho "{self._answer}"'
        )

    @contextlib.contextmanager
    def supervised(self, *overrides):
        settings = self.lab.request(*self.overrides, *overrides).experiments[0].cluster
        self.said = Messages()
        with _jobqueue.job_queue_cluster(settings, self.said) as (_, supervise):
            supervise(0)
            yield lambda: supervise(0)

    def script(self, *overrides):
        with self.supervised("cluster.workers=1", *overrides):
            return (self.lab.folder / "1.job").read_text()

    def cancelled(self):
        return (self.lab.folder / "cancelled").read_text().split()


@pytest.fixture(params=SYSTEMS)
def site(request, lab, monkeypatch):
    monkeypatch.setenv("PATH", f"{lab.configs / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(_queue, "LONGEST_PAUSE_SECONDS", 0)
    return Site(lab, request.param)


def test_the_config_reaches_the_job_script_and_leaving_cancels_the_job(site):
    job = ("cluster.workers_per_job=4", "cluster.memory=4GiB", "cluster.walltime=1-02:30:00")
    script = site.script("cluster.queue=long", "cluster.account=physics", *job)
    directives = {
        "pbs": ["-A physics", "-l walltime=26:30:00", "-l select=1:ncpus=4:mem=4096MB"],
        "sge": ["-P physics", "-l h_rt=26:30:00", "-pe smp 4", "-l mem_free=1024M"],
        "lsf": ['-P "physics"', "-W 26:30", "-n 4"],
    }[site.system]
    assert {"-q long", *directives} <= {line.partition(" ")[2] for line in script.splitlines()}
    assert " tls://127.0.0.1:" in script
    assert site.cancelled() == ["1"]
    assert not list((site.lab.folder / "shared").iterdir())


def test_the_sites_jobqueue_yaml_is_kept_under_the_config(site):
    written = {
        "queue": "sites",
        "walltime": "03:21",
        "cores": 32,
        "memory": "96GiB",
        "job-script-prologue": ["module load site"],
        "worker-extra-args": ["--lifetime", "3h"],
        "job-extra-directives": ["-pe shared 2", "-l h_vmem=3G"],
    }
    with dask.config.set({f"jobqueue.{site.system}.{key}": v for key, v in written.items()}):
        script = site.script(
            "cluster.setup=[mine]", "cluster.queue=own", "cluster.workers_per_job=2"
        )
    for part in ("-q own", "03:21", "module load site\nmine\n", "--lifetime 3h", "-limit 3.00GiB"):
        assert part in script
    assert script.count("-pe ") == 1
    assert "mem_free" not in script


def test_a_rejected_job_gives_the_reason(site):
    site.command(site.submit, "echo 'no such queue' >&2; exit 1")
    with pytest.raises(ValueError, match=f"^{site.system.upper()} rejects the job: no such queue$"):
        site.lab.run(*site.overrides)


def test_a_limit_on_jobs_is_said_once_and_tried_again(site):
    site.on_submit("[ $id = 1 ] || { rm $id.job; echo 'too many jobs' >&2; exit 1; }")
    with site.supervised("cluster.workers=2") as supervise:
        supervise()
        site.on_submit("")
        supervise()
    assert site.said == [f"{site.system.upper()} rejects a further job, for now: too many jobs"]
    assert site.cancelled() == ["1", "2"]


def test_a_job_that_leaves_the_queue_without_starting_is_replaced(site):
    site.command(site.status, "echo 'cannot reach the server' >&2; exit 1")
    with site.supervised("cluster.workers=1") as supervise:
        supervise()
        assert not site.said
        site.command(site.status, f"echo '{site.gone}' >&2; exit 1")
        supervise()
    assert site.said == [f"{site.system.upper()} job 1 ended; replacing it."]
    assert site.cancelled() == ["1", "2"]


@pytest.mark.slow
def test_a_job_that_cannot_start_ends_the_run_and_keeps_its_log(site):
    site.on_submit("bash $id.job > $(echo shared/logs-*)/evalframe.o$id 2>&1")
    failing = "cluster.setup=['echo no module','exit 1']"
    with pytest.raises(ConnectionError, match=r"(?s)ended before a worker connected.*no module"):
        site.lab.run(*site.overrides, "cluster.workers=1", failing)
    (kept,) = (site.lab.folder / "shared").iterdir()
    assert (kept / "evalframe.o1").read_text() == "no module\n"


@pytest.mark.slow
@pytest.mark.parametrize("site", ["pbs"], indirect=True)
def test_a_lost_job_of_several_workers_is_replaced(site, lab, monkeypatch, capsys):
    monkeypatch.setattr(_jobqueue, "LOST_AFTER_SECONDS", 0.5)
    long = (*LONG[:-1], "trials=100")  # so that a busy machine cannot finish before the kill
    complete = lab.run(*long, output="complete")
    site.on_submit("setsid bash $id.job > /dev/null 2>&1 & echo $! > $id.pid")

    def kill(job):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(int((lab.folder / f"{job}.pid").read_text()), signal.SIGKILL)

    def lose_the_node():
        wait_until(lab.done)
        kill(1)
        (lab.configs / "crawl").unlink()

    lab.write("crawl")
    threading.Thread(target=lose_the_node, daemon=True).start()
    try:
        results = lab.run(*long, *site.overrides, "cluster.workers=2", "cluster.workers_per_job=2")
    finally:
        for file in lab.folder.glob("*.pid"):
            kill(file.stem)
    assert "PBS job 1 ended; replacing it" in capsys.readouterr().err
    assert_same_numbers(results, complete)


@pytest.mark.slow
@pytest.mark.parametrize("site", ["pbs"], indirect=True)
def test_a_dask_jobqueue_whose_internals_differ_still_submits_and_cancels(site, monkeypatch):
    monkeypatch.setattr(_jobqueue, "_new_job", lambda cluster, *_: cluster.renamed_spec)
    with site.supervised("cluster.workers=1"):
        wait_until((site.lab.folder / "1.job").exists)
        assert "differs from the versions that evalframe knows" in site.said[0]
    assert site.cancelled() == ["1"]
