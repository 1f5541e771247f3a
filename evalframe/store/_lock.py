"""One driver at a time in a folder, also when the drivers are on different machines.

``flock`` is local to a node on some cluster file systems and absent on others. So the lock is a
file that only one process can create. It names its owner, who touches it every few seconds. An
owner on this machine is looked up; one elsewhere counts as dead once the file has stood still.
In case that was wrong, a driver checks before each write that the file is still its own.
"""

import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from evalframe.store._layout import json_object

OWNER = ".evalframe.owner"
HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 30.0
# Of two that clear away a dead owner at once, the slower may remove the other's new file.
SETTLE_SECONDS = 0.1

_held: dict[tuple[int, int, Path], "Lock"] = {}


@dataclass(frozen=True)
class Lock:
    folder: Path
    token: str

    @property
    def is_held(self) -> bool:
        owner = _owner(self.folder)
        return owner is not None and owner.get("token") == self.token

    def check(self) -> None:
        if not self.is_held:
            raise OSError(
                f"{self.folder} was moved, deleted or taken over by another run, so this one stops"
            )


@contextmanager
def locked(folder: Path) -> Iterator[Lock]:
    """Hold the folder's lock, and create the folder if need be. One thread may nest this."""
    folder.mkdir(parents=True, exist_ok=True)
    key = os.getpid(), threading.get_ident(), folder.resolve()
    if key in _held:
        yield _held[key]
        return
    lock, released = _acquire(folder.absolute()), threading.Event()
    try:
        _held[key] = lock
        threading.Thread(None, _beat, "evalframe-lock", (lock, released), daemon=True).start()
        yield lock
    finally:
        released.set()
        del _held[key]
        if lock.is_held:
            (lock.folder / OWNER).unlink()


def in_use(folder: Path) -> bool:
    """Answers at once, so a run that died on another machine counts for a while."""
    if (owner := _owner(folder)) is None:
        return False
    alive = _is_alive(owner, folder)
    return bool(time.time() - owner["touched"] < SILENCE_SECONDS) if alive is None else alive


def refuse_if_in_use(folder: Path) -> None:
    """Watches an owner that cannot be looked up, until it is heard or has long been silent."""
    first, since, told = _owner(folder), time.monotonic(), False
    while first is not None and (owner := _owner(folder)) is not None:
        alive = _is_alive(owner, folder)
        if alive or (alive is None and owner != first):
            where = f" (process {owner['pid']} on {owner.get('host')})" if "pid" in owner else ""
            raise ValueError(
                f"{folder} is in use by another run{where}; wait for it, or choose another output"
            )
        watched = time.monotonic() - since
        # Clocks differ between machines, so even an old file is watched for some beats.
        is_old = time.time() - owner["touched"] > SILENCE_SECONDS
        if alive is False or watched > (3 * HEARTBEAT_SECONDS if is_old else SILENCE_SECONDS):
            return
        if not told and watched > 2 * HEARTBEAT_SECONDS:
            told = True
            print(f"Making sure that the last run in {folder} has ended...", file=sys.stderr)
        time.sleep(HEARTBEAT_SECONDS / 10)


def _acquire(folder: Path) -> Lock:
    lock, process = Lock(folder, uuid.uuid4().hex), psutil.Process()
    record = {
        "token": lock.token,
        "host": socket.gethostname(),
        "machine": _machine(),
        "pid": process.pid,
        "started": process.create_time(),
        "folder": folder.stat().st_ino,
    }
    took_over = False
    while not lock.is_held:
        try:
            _create(folder / OWNER, json.dumps(record))
            if took_over:
                time.sleep(SETTLE_SECONDS)
        except FileExistsError:
            owner = _owner(folder)
            refuse_if_in_use(folder)
            if took_over := owner is not None and _owner(folder) == owner:
                (folder / OWNER).unlink(missing_ok=True)
    return lock


def _create(path: Path, text: str) -> None:
    file = path.open("x", encoding="utf-8")
    try:
        with file:
            file.write(text)
    except BaseException:  # a full disk must not leave a lock without an owner
        path.unlink()
        raise


def _beat(lock: Lock, released: threading.Event) -> None:
    while not released.wait(HEARTBEAT_SECONDS):
        with suppress(OSError):
            if lock.is_held:
                os.utime(lock.folder / OWNER)


def _owner(folder: Path) -> dict[str, Any] | None:
    try:
        with (folder / OWNER).open("rb") as file:  # opening makes NFS ask its server
            return json_object(file.read()) | {"touched": os.fstat(file.fileno()).st_mtime}
    except (FileNotFoundError, NotADirectoryError):
        return None


def _is_alive(owner: dict[str, Any], folder: Path) -> bool | None:
    """Whether the owner's process runs, or None if only its heartbeat can tell."""
    if (owner.get("host"), owner.get("machine")) != (socket.gethostname(), _machine()):
        return None
    try:
        process = psutil.Process(owner["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        is_copy = owner["folder"] != folder.stat().st_ino
        return True if process.create_time() == owner["started"] and not is_copy else None
    except psutil.NoSuchProcess:
        # Another user's process may be hidden from us.
        return False if os.access(folder / OWNER, os.W_OK) else None
    except (psutil.Error, KeyError, TypeError, ValueError):
        return None


@cache
def _machine() -> str:
    """Tells apart machines and containers of one name, whose process numbers are unrelated."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return ""
