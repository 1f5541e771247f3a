"""Seeded rounds of kills and damage: ``python -m tests.store.rounds [ROUNDS]``.

Each round takes a run or a sweep, new or growing, kills it up to three times at random steps of
its writing, damages up to three random files, and runs the same command again.
"""

import contextlib
import io
import itertools
import os
import shutil
import signal
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from evalframe.engine._execute import execute
from evalframe.store import _lock, _schema, _writing
from evalframe.store._layout import find_store, is_sweep
from evalframe.store._progress import progress_of
from tests.engine.lab import Lab
from tests.store.stores import HARMS, assert_nothing_wrong, assert_whole, files, harm, numbers

WORK = ("estimators=[slope,corner]", "snr_db=[0,5]", "trials=12")
LESS = ("estimators=[slope]", "elements=8", "trials=7")
KINDS = {"run": (), "sweep": ("-m", "seed=0,1")}
# The calls that change what a name in the output folder means.
STEPS = ("os.rename", "os.remove", "os.mkdir", "shutil.rmtree", "ctypes.dlsym")
STEPS_OF_A_JOB = 90  # about; a kill that would come later lets the run finish


def killed_at(step, work, atomic=True, sparingly=False):
    """Does the work in a fork that dies just before a step. False if it finished first.

    Steps inside a staged store or an old one are all alike, so ``sparingly`` takes few of them.
    """
    if (child := os.fork()) == 0:
        steps, alike = itertools.count(), itertools.count()

        def hook(event, details):
            if event not in STEPS:
                return
            is_alike = event == "os.remove" or ".staging" in str(Path(str(details[0])).parent)
            if not (sparingly and is_alike and next(alike) % 30) and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        if not atomic:
            _writing._exchange = lambda *_: False
        sys.addaudithook(hook)
        try:
            work()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


def check_partial(folder, complete):
    """The done estimates, all of which are right; none before the first store exists."""
    if not (find_store(folder) or (is_sweep(folder) and any(map(find_store, folder.iterdir())))):
        return 0
    values, damage = numbers(folder)
    assert not damage, f"a kill looks like damage: {damage}"
    if values["status"].shape == complete["status"].shape:
        assert_nothing_wrong(values, complete)
    return int(values["status"].sum())


def play(seed, request, start, complete, tally):
    generator, folder = np.random.default_rng(seed), request.folder
    run = partial(execute, request)
    steps = STEPS_OF_A_JOB * len(request.experiments)
    if generator.random() < 0.5:
        shutil.copytree(start, folder)
    done = check_partial(folder, complete)
    for _ in range(generator.integers(4)):
        atomic = generator.random() < 0.5
        tally["kills"] += killed_at(generator.integers(steps), run, atomic)
        before, done = done, check_partial(folder, complete)
        assert done >= before, "a kill lost stored results"
    execute(request)
    assert_whole(folder, complete)
    victims = generator.choice(list(files(folder)), generator.integers(1, 4), replace=False)
    # A backup and a file that it stands in for are the one pair that cannot both go.
    victims = [file for file in victims if "backup" in file.name][:1] or victims
    for file in victims:
        how = generator.choice(HARMS)
        harm(file, how, generator)
        tally[f"files harmed by {how}"] += 1
    values, damage = numbers(folder)
    assert any(str(file.relative_to(folder)) in damage for file in victims), (victims, damage)
    assert progress_of(folder).damage
    assert_nothing_wrong(values, complete)
    if generator.random() < 0.5:
        tally["kills during repair"] += killed_at(generator.integers(STEPS_OF_A_JOB), run)
        assert_nothing_wrong(numbers(folder)[0], complete)
    execute(request)
    assert_whole(folder, complete)
    assert not [path for path in folder.rglob(".*") if path.name != ".sweep.backup"]


def in_small_steps(patch):
    """Several blocks, each written as soon as it changes."""
    patch(_schema, "LARGEST_CHUNK", 24)
    patch(_writing, "SHORTEST_PAUSE_SECONDS", 0)
    patch(_writing, "LONGEST_PAUSE_SECONDS", 0)
    patch(_lock, "SETTLE_SECONDS", 0)


def play_rounds(lab, seeds):
    prepared, tally = [], Counter()
    for kind, sweep in KINDS.items():
        execute(lab.request(*sweep, *LESS, output=f"start-{kind}"))
        execute(request := lab.request(*sweep, *WORK, output=f"complete-{kind}"))
        prepared.append((request, lab.folder / f"start-{kind}", numbers(request.folder)[0]))
    for seed in seeds:
        request, start, complete = prepared[seed % len(prepared)]
        try:
            play(
                seed, replace(request, folder=lab.folder / f"round-{seed}"), start, complete, tally
            )
        except BaseException as error:
            error.add_note(f"in round {seed}")
            raise
        tally["rounds that ended bit for bit"] += 1
    return tally


if __name__ == "__main__":
    in_small_steps(setattr)
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stderr(io.StringIO()):
        outcome = play_rounds(Lab(Path(scratch)), range(int(sys.argv[1]) if sys.argv[1:] else 200))
    for what, count in sorted(outcome.items()):
        print(f"{count:>5} {what}")
