"""Real signals, after which a run must resume to the same numbers."""

import os
import signal

import psutil
import pytest

from evalframe.cli._main import main
from tests.engine.lab import LONG, assert_only_right_values, assert_same_numbers, wait_until

pytestmark = pytest.mark.slow

WORKERS = ("cluster=local", "cluster.workers=2")


def workers_of(driver):
    children = psutil.Process(driver.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_the_driver(lab, capsys, number):
    complete = lab.run(*LONG, output="complete")
    lab.write("crawl")
    driver = lab.start_run(*LONG, *WORKERS)
    wait_until(lab.done)
    workers = workers_of(driver)
    assert len(workers) == 2
    workers += [child for worker in workers for child in worker.children()]  # of the plug-in
    # Ctrl-C goes to the whole foreground group.
    (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
    errors = driver.communicate(timeout=60)[1]
    wait_until(lambda: all(map(gone, workers)))
    if number != signal.SIGKILL:
        assert driver.returncode == 130
        said = [line for line in errors.splitlines()[1:] if "% done" not in line]
        assert len(said) == 1, errors
        assert "to resume: evalframe run -cd" in said[0]
    assert_only_right_values(lab.load(), complete)
    left = 800 - lab.done()
    assert left > 0
    (lab.configs / "crawl").unlink()
    assert_same_numbers(lab.run(*LONG), complete)
    assert f"Computing {left} estimates" in capsys.readouterr().err


def test_a_run_in_progress_is_locked_visible_on_loopback_and_outlives_a_worker(lab, capsys):
    complete = lab.run(*LONG, "trials=40", output="complete")
    lab.write("crawl")
    driver = lab.start_run(*LONG, "trials=40", *WORKERS)
    wait_until(lab.done)
    listening = {
        connection.laddr.ip
        for process in (psutil.Process(driver.pid), *workers_of(driver))
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
    assert listening == {"127.0.0.1"}
    workers_of(driver)[0].kill()
    assert main(["status", str(lab.folder / "out")]) == 0
    assert ": running, " in capsys.readouterr().out
    assert_only_right_values(lab.load(), complete)
    with pytest.raises(ValueError, match="in use by another run"):
        lab.run(*LONG)
    (lab.configs / "crawl").unlink()
    errors = driver.communicate(timeout=120)[1]
    assert driver.returncode == 0, errors
    assert_same_numbers(lab.load(), complete)
