"""Asking SLURM about jobs."""

import getpass
import subprocess
import time
from collections import Counter
from collections.abc import Collection

from evalframe.engine._display import Display

# Every question loads the controller that a whole site shares, so they grow rarer.
FIRST_PAUSE_SECONDS = 2.0
LONGEST_PAUSE_SECONDS = 30.0


def check_script(script: str) -> None:
    """Raise SLURM's own reason if it would reject this job."""
    answer = _run("sbatch", "--test-only", text=script)
    # A partition that is down takes the job and lets it wait, though the test calls it a failure.
    if answer.returncode and "not available now" not in answer.stderr:
        reason = "; ".join(answer.stderr.strip().splitlines())
        raise ValueError(f"SLURM rejects the job: {reason}")


def cancel(ids: Collection[str]) -> None:
    if ids:
        _run("scancel", *ids)


class QueueWatch:
    """Follows jobs in the queue, and says why they wait whenever that changes."""

    def __init__(self, display: Display) -> None:
        self._display = display
        self._started = self._asked = time.monotonic()
        self._reasons: Counter[str] = Counter()

    def due(self) -> bool:
        now = time.monotonic()
        pause = min(LONGEST_PAUSE_SECONDS, FIRST_PAUSE_SECONDS + (now - self._started) / 20)
        return now - self._asked >= pause

    def still_queued(self, ids: Collection[str]) -> set[str]:
        """Those of ``ids`` that wait or run; all of them if SLURM does not answer."""
        self._asked = time.monotonic()
        listing = ("--noheader", "--array", "--all", "--format=%i|%T|%r")
        answer = _run("squeue", "--user", getpass.getuser(), *listing)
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


def _run(*command: str, text: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, input=text, capture_output=True, text=True, check=False)
