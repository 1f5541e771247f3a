"""Asking a batch system about jobs."""

import getpass
import random
import re
import shutil
import subprocess
import time
from collections import Counter
from collections.abc import Collection
from pathlib import Path

from evalframe.engine._display import Display

# Every question loads the controller that a whole site shares, so they grow rarer.
FIRST_PAUSE_SECONDS = 2.0
LONGEST_PAUSE_SECONDS = 30.0
MOST_QUESTIONS = 10  # at a time, where each is about one job
# The command that shows a job, and what it prints for one that has left the queue.
_ENDED = {
    "pbs": (["qstat"], r"Unknown Job Id|Job has finished|\s[CF]\s+\S+\s*$"),
    "sge": (["qstat", "-j"], r"jobs do not exist"),
    "lsf": (["bjobs"], r"is not found|\s(DONE|EXIT)\s"),
}
_DEFAULT_ARRAY_SIZE = 1001


class QueueWatch:
    """Follows jobs in the queue. With SLURM, it says why they wait whenever that changes."""

    def __init__(self, display: Display, system: str = "slurm") -> None:
        self._display, self._system = display, system
        self._started = self._asked = time.monotonic()
        self._reasons: Counter[str] = Counter()

    def due(self) -> bool:
        now = time.monotonic()
        pause = min(LONGEST_PAUSE_SECONDS, FIRST_PAUSE_SECONDS + (now - self._started) / 20)
        return now - self._asked >= pause

    def still_queued(self, ids: Collection[str]) -> set[str]:
        """``ids`` without those that the system says have ended."""
        self._asked = time.monotonic()
        if ids and self._system == "slurm":
            return self._on_slurm(ids)
        command, ended = _ENDED.get(self._system, ([""], ""))
        if shutil.which(command[0]) is None:
            return set(ids)
        asked = random.sample(sorted(ids), min(len(ids), MOST_QUESTIONS))
        answers = {job: _run(*command, job) for job in asked}
        return set(ids) - {
            job for job, a in answers.items() if re.search(ended, a.stdout + a.stderr)
        }

    def _on_slurm(self, ids: Collection[str]) -> set[str]:
        answer = _squeue("%i|%T|%r")
        if answer.returncode:
            return set(ids)
        rows = [line.split("|", 2) for line in answer.stdout.splitlines()]
        ours = [row for row in rows if row[0] in ids]
        reasons = Counter(why for _, state, why in ours if state == "PENDING" and why != "None")
        if reasons and reasons.keys() != self._reasons.keys():
            counted = ", ".join(f"{count} for {reason}" for reason, count in reasons.items())
            self._display.say(f"SLURM jobs are pending: {counted}.")
        self._reasons = reasons
        return {row[0] for row in ours}


def slurm_jobs_from(folder: Path) -> set[str]:
    """This user's waiting and running jobs whose script is in the folder."""
    answer = _squeue("%i|%o")
    if answer.returncode:
        raise ConnectionError(f"cannot ask SLURM for the jobs of {folder}: {answer.stderr.strip()}")
    rows = [line.partition("|") for line in answer.stdout.splitlines()]
    return {job for job, _, script in rows if Path(script).is_relative_to(folder)}


def cancel_on_slurm(ids: Collection[str]) -> None:
    if ids:
        _run("scancel", *ids)


def largest_slurm_array() -> int:
    """The most jobs that one submission may hold."""
    config = _run("scontrol", "show", "config").stdout if shutil.which("scontrol") else ""
    limits = re.findall(r"(?:MaxArraySize\s*|max_array_tasks)=\s*(\d+)", config)
    return max(1, min(map(int, limits), default=_DEFAULT_ARRAY_SIZE))


def _squeue(fields: str) -> subprocess.CompletedProcess[str]:
    listing = ("--noheader", "--array", "--all", f"--format={fields}")
    return _run("squeue", "--user", getpass.getuser(), *listing)


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, input="", capture_output=True, text=True, check=False)
