"""Batch systems other than SLURM, as far as a stand-in for their submit command can show."""

import os
import signal

import pytest

from tests.engine.lab import wait_until

SYSTEMS = {
    "pbs": ("qsub", "qdel", 'cat "$1"', "7.server", ["-q long", "-A physics", "walltime=02:00:00"]),
    "lsf": (
        "bsub",
        "bkill",
        "cat",
        "Job <7> is submitted",
        ["-q long", '-P "physics"', "-W 02:00"],
    ),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_config_reaches_the_job_script_and_a_signal_cancels_the_job(lab, system):
    submit, cancel, read_script, answer, directives = SYSTEMS[system]
    commands = {
        submit: f"{read_script} > draft; mv draft submitted; echo '{answer}'",
        cancel: 'echo "$@" > cancelled',
        "lsid": "echo 'IBM Spectrum LSF 10.1.0.0'",
    }
    for name, text in commands.items():
        lab.write(f"bin/{name}", f"#!/bin/sh\n{text}\n")
        (lab.configs / "bin" / name).chmod(0o755)
    lab.write(
        "cluster/site.yaml",
        f"defaults: [slurm, _self_]\nsystem: {system}\nqueue: long\naccount: physics\n"
        f"walltime: '02:00:00'\ninterface: lo\nworkers: 1\nshared_folder: {lab.folder}/shared\n",
    )
    path = f"{lab.configs / 'bin'}{os.pathsep}{os.environ['PATH']}"
    driver = lab.start(
        "-m", "evalframe", "run", *lab.arguments("cluster=site"), env=os.environ | {"PATH": path}
    )
    wait_until(lambda: (lab.folder / "submitted").exists() or driver.poll())
    assert driver.poll() is None, driver.stderr.read()
    script = (lab.folder / "submitted").read_text()
    lines = script.splitlines()
    assert all(any(line.endswith(each) for line in lines) for each in directives), script
    assert " tls://127.0.0.1:" in script
    driver.send_signal(signal.SIGTERM)
    assert driver.wait(timeout=60) == 130
    assert (lab.folder / "cancelled").read_text().split() == ["7"]
