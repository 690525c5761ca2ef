"""Let only one job at a time use a folder, on file systems with and without locks."""

from __future__ import annotations

import json
import os
import socket
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from haartv.errors import HaarTVError

_LOCK = ".haartv-lock"  # the system frees its lock when the job is killed
_OWNER = ".haartv-owner"  # names the job where there are no locks, and outlives a kill
LOCK_FILES = (_LOCK, _OWNER)
_SAME_START_SECONDS = 2  # a process's start time moves a little when the clock is set


def acquire(folder: Path, output: Path) -> Callable[[], None]:
    """Take the folder in which ``output`` is built, or refuse. Return how to give it back."""
    owner = folder / _OWNER
    try:
        _clear_if_dead(owner, output)
        if _has_locks(folder.parent):
            return _lock(folder / _LOCK, output)
        with owner.open("x", encoding="utf-8") as file:
            json.dump(_this_process(), file)
    except (FileExistsError, FileNotFoundError):  # another job has just begun, or is tidying up
        raise _busy(output) from None
    return partial(_remove, owner, folder / _LOCK)


def _busy(output: Path) -> HaarTVError:
    return HaarTVError(f"{output} is being written by another job. Wait for it, or stop it.")


def _remove(*files: Path) -> None:
    for file in files:
        with suppress(OSError):
            file.unlink()


def _has_locks(folder: Path) -> bool:
    """Lustre without ``flock`` and NFS without its lock service have none."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder, prefix=".haartv-") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _lock(path: Path, output: Path) -> Callable[[], None]:
    import filelock

    lock = filelock.FileLock(path, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _busy(output) from None
    if not path.exists():  # its last holder removed it under us
        lock.release()
        raise _busy(output)

    def release() -> None:
        try:
            path.unlink(missing_ok=True)  # while held, so that nobody else's lock is removed
        except OSError:  # Windows removes no open file, which is just as safe
            lock.release()
            _remove(path)
        else:
            lock.release()

    return release


def _this_process() -> dict[str, Any]:
    import psutil

    started = psutil.Process().create_time()
    return {"host": socket.gethostname(), "pid": os.getpid(), "started": started}


def _clear_if_dead(owner: Path, output: Path) -> None:
    """Remove the marker of a job that is known to have ended, and refuse any other marker."""
    try:
        job = json.loads(owner.read_bytes())
        host, pid = str(job["host"]), int(job["pid"])
        is_dead = host == socket.gethostname() and not _is_running(pid, float(job["started"]))
        who = f"process {pid} on {host}"
    except FileNotFoundError:
        return
    except (OSError, ValueError, LookupError, TypeError, OverflowError):
        is_dead, who = False, "of which nothing more is known"
    if not is_dead:
        raise HaarTVError(
            f"{output} is being written by another job ({who}), or that job was killed. "
            f"Wait for it. If it no longer runs, delete {owner} and run this again."
        )
    owner.unlink(missing_ok=True)


def _is_running(pid: int, started: float) -> bool:
    import psutil

    try:
        process = psutil.Process(pid)
        is_same = abs(process.create_time() - started) < _SAME_START_SECONDS
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
