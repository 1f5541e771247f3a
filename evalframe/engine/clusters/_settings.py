"""The ``cluster`` group as typed records."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from evalframe.engine.config._keys import choice, exact_keys, whole

JOB_SYSTEMS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "lsf": "LSFCluster",
    "sge": "SGECluster",
    "moab": "MoabCluster",
    "oar": "OARCluster",
}
MOST_WORKERS = 10_000
SHARED_FOLDER = "~/.cache/evalframe"
# dask-jobqueue pastes values into the job script unquoted, so only these may pass.
_PLAIN_WORD = r"\w[\w.,:@+/-]*"


@dataclass(frozen=True)
class Serial:
    pass


@dataclass(frozen=True)
class Local:
    workers: int | None


@dataclass(frozen=True)
class Remote:
    address: str


@dataclass(frozen=True)
class JobQueue:
    """What is None is left to the site's jobqueue.yaml."""

    system: str
    workers: int
    workers_per_job: int
    queue: str | None
    account: str | None
    walltime: str | None
    memory: str | None
    interface: str | None
    tls: bool
    shared_folder: Path | None
    setup: tuple[str, ...]
    options: Mapping[str, Any]


ClusterSettings = Serial | Local | Remote | JobQueue
_KINDS = {"serial": Serial, "local": Local, "remote": Remote, "jobqueue": JobQueue}


def read_cluster(node: Mapping[str, Any]) -> ClusterSettings:
    kind = choice("cluster.kind", node.get("kind"), _KINDS)
    exact_keys(node, ["kind", *(field.name for field in fields(_KINDS[kind]))], "cluster.")
    if kind == "serial":
        return Serial()
    if kind == "local":
        return Local(None if node["workers"] is None else _count(node, "workers"))
    if kind == "remote":
        if not isinstance(node["address"], str) or not re.search(r":\d+$", node["address"]):
            raise ValueError("cluster=remote needs cluster.address=tcp://HOST:PORT")
        return Remote(node["address"])
    return _read_job_queue(node)


def script_folder(value: object) -> Path:
    folder = Path(os.path.expandvars(str(value))).expanduser().absolute()
    if not re.fullmatch(f"/{_PLAIN_WORD}", folder.as_posix()):
        raise ValueError(
            f"cluster.shared_folder goes into a job script, and {str(folder)!r} holds a space or "
            "a special character; choose another folder that the compute nodes can see"
        )
    return folder


def _read_job_queue(node: Mapping[str, Any]) -> JobQueue:
    walltime, memory = node["walltime"], node["memory"]
    if walltime is not None and not re.fullmatch(r"(\d+-)?\d+(:\d\d){1,2}", str(walltime)):
        raise ValueError(
            f"cluster.walltime must be HH:MM:SS, got {walltime!r}; in a YAML file put it "
            "in quotes, or 10:00:00 is read as the number 36000"
        )
    if memory is not None and not re.fullmatch(r"\d+(\.\d+)? ?[MGT](i?B)?", str(memory)):
        raise ValueError(f"cluster.memory must be a size such as 2GB, got {memory!r}")
    if not isinstance(node["tls"], bool):
        raise ValueError(f"cluster.tls must be true or false, got {node['tls']!r}")
    setup = node["setup"] if isinstance(node["setup"], list) else [node["setup"]]
    if not all(isinstance(line, str) for line in setup):
        raise ValueError(f"cluster.setup must be a list of shell lines, got {node['setup']!r}")
    if not isinstance(node["options"], Mapping):
        raise ValueError("cluster.options holds named settings: cluster.options.NAME=VALUE")
    return JobQueue(
        system=choice("cluster.system", node["system"], JOB_SYSTEMS),
        workers=_count(node, "workers"),
        workers_per_job=_count(node, "workers_per_job"),
        queue=_word(node, "queue"),
        account=_word(node, "account"),
        walltime=walltime,
        memory=memory,
        interface=_word(node, "interface"),
        tls=node["tls"],
        shared_folder=None
        if node["shared_folder"] is None
        else script_folder(node["shared_folder"]),
        setup=tuple(setup),
        options=node["options"],
    )


def _count(node: Mapping[str, Any], key: str) -> int:
    return whole(f"cluster.{key}", node[key], 1, MOST_WORKERS)


def _word(node: Mapping[str, Any], key: str) -> str | None:
    if node[key] is not None and not re.fullmatch(_PLAIN_WORD, str(node[key])):
        raise ValueError(
            f"cluster.{key} goes into a job script and must be one plain word, got {node[key]!r}"
        )
    return None if node[key] is None else str(node[key])
