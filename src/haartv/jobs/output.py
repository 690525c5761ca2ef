"""Writing an output so that no failure loses anything or leaves half of it in place.

The output is built in the folder ``<name>.partial`` beside its place, and is then moved. The old
output waits in that folder until the last file of the new one, its header, has been renamed. If
a job is killed before that rename, the next run restores the old output. If it is killed after
it, the next run only tidies up.
"""

from __future__ import annotations

import errno
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from haartv.errors import HaarTVError
from haartv.jobs.locks import LOCK_FILES, acquire
from haartv.jobs.ownership import check_ours
from haartv.runtime.threads import parallel_map

_MARKER = ".haartv-partial"
_OLD = ".haartv-old"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

PathLike = str | os.PathLike[str]


def check_output(
    path: PathLike, sources: Iterable[Path], overwrite: bool, companions: Sequence[str] = ()
) -> None:
    """Refuse an output that cannot be written, or that would cost the user data.

    ``companions`` names the other files of an output whose header is ``path``.
    """
    target = output_path(path)
    with _explained(target):
        _check_place(target, list(sources), companions)
        if not (_staging_of(target) / _OLD / target.name).exists():  # else `staged` mends first
            _check_replaceable(target, overwrite, companions)


@contextmanager
def staged(
    path: PathLike,
    sources: Iterable[Path],
    overwrite: bool,
    keep: bool = False,
    companions: Sequence[str] = (),
) -> Iterator[Path]:
    """Yield a locked folder in which to build the output under its final name, then publish it.

    Only the entries named by ``path`` and ``companions`` are published; others are scratch.
    With ``keep``, the folder survives a failure and the next call yields it as it was.
    """
    target = output_path(path)
    staging = _staging_of(target)
    with _explained(target):
        _check_place(target, list(sources), companions)
    with _locked(target, staging):
        with _explained(target):
            _mend(target, staging, companions)
        try:
            with _explained(target):
                _check_replaceable(target, overwrite, companions)
                if not keep:
                    _empty(staging)
            with _explained(target, only_full=True):
                yield staging
            with _explained(target):
                _flush([staging / name for name in (*companions, target.name)])
                _check_replaceable(target, overwrite, companions)
                _publish(target, staging, companions)
        finally:
            with _explained(target):
                _mend(target, staging, companions)
                if not keep:
                    _empty(staging)


def output_path(path: PathLike) -> Path:
    """The absolute path of an output, as every worker will see it."""
    text = os.fspath(path)
    target = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 (pathlib raises for ~name)
    if target.name == "..":
        target = target.resolve()
    if not (text and target.name) or "\0" in text or "://" in text:
        raise HaarTVError(f"Cannot write to {text!r}. Give a path on a mounted disk.")
    return target


def _staging_of(target: Path) -> Path:
    return target.with_name(f"{target.name}.partial")


@contextmanager
def _explained(target: Path, only_full: bool = False) -> Iterator[None]:
    try:
        yield
    except HaarTVError:
        raise
    except (OSError, ValueError) as error:
        # TensorStore reports the system's errors as text, in a ValueError.
        code = getattr(error, "errno", None)
        if full := [c for c in _FULL if c == code or os.strerror(c) in str(error)]:
            raise HaarTVError(
                f"There is no room for {target} ({os.strerror(full[0])}). "
                "Free some space or choose another disk, and run this again."
            ) from error
        if only_full or not isinstance(error, OSError):
            raise
        raise HaarTVError(
            f"Cannot write {target}: {error.strerror or error}. Choose another name or folder."
        ) from error


def _check_place(target: Path, sources: Sequence[Path], companions: Sequence[str]) -> None:
    for entry in (target, _staging_of(target), *map(target.with_name, companions)):
        _check_apart(entry, sources)
        if entry.is_symlink():
            raise HaarTVError(
                f"{entry} is a link to {entry.readlink()}. Give that path, or remove the link."
            )
    if not target.parent.is_dir():
        raise HaarTVError(
            f"The folder {target.parent} does not exist. Make it, or choose another output."
        )
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise HaarTVError(f"The folder {target.parent} is read-only. Choose another output.")
    staging = _staging_of(target)
    if staging.exists() and not (
        staging.is_dir() and ((staging / _MARKER).exists() or not _contents(staging))
    ):
        raise HaarTVError(
            f"{staging} is in the way, and haartv did not make it. "
            "Move it, or choose another output."
        )


def _identities(paths: Iterable[Path]) -> set[object]:
    """What the paths are on disk, whatever links and letter case lead there."""
    found: set[object] = set()
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            found.add((status.st_dev, status.st_ino) if status.st_ino else path.resolve())
    return found


def _check_apart(entry: Path, sources: Sequence[Path]) -> None:
    itself = _identities([entry])
    above = _identities(Path(os.path.realpath(entry)).parents)
    is_folder = entry.is_dir()
    for source in sources:
        identity = _identities([source])
        if identity & itself:
            relation = "is"
        elif identity & above:
            relation = "lies inside"
        elif is_folder and itself & _identities(Path(os.path.realpath(source)).parents):
            relation = "contains"
        else:
            continue
        raise HaarTVError(
            f"The output {entry} {relation} the source {source}. Choose an output outside it."
        )


def _check_replaceable(target: Path, overwrite: bool, companions: Sequence[str]) -> None:
    if target.is_dir():
        check_ours(target)
    elif target.exists() and not target.is_file():
        raise HaarTVError(f"{target} is not an ordinary file. Choose another output.")
    if target.exists() and not overwrite:
        raise HaarTVError(
            f"{target} already exists. Choose another output, or replace it with --overwrite "
            "(overwrite=True)."
        )
    for companion in map(target.with_name, companions):
        # scan.raw may be the original scan, and not the data of an earlier scan.mhd.
        if companion.exists() and not (companion.is_file() and _names(target, companion.name)):
            raise HaarTVError(
                f"{companion} already exists and does not belong to {target.name}, "
                "whose voxels would go there. Choose another output."
            )


def _names(header: Path, name: str) -> bool:
    if not header.is_file():
        return False
    spellings = (os.fsencode(name), name.encode("latin-1", "replace"))
    with header.open("rb") as file:
        return any(line.partition(b"=")[2].strip() in spellings for line in file)


@contextmanager
def _locked(target: Path, staging: Path) -> Iterator[None]:
    """Keep other jobs out of the folder. Remove the folder if it ends up empty."""
    with _explained(target):
        staging.mkdir(exist_ok=True)
        release = acquire(staging, target)
    try:
        with _explained(target):
            (staging / _MARKER).touch()
        yield
    finally:
        with suppress(OSError):
            if not _contents(staging):
                (staging / _MARKER).unlink(missing_ok=True)
        release()
        with suppress(OSError):
            staging.rmdir()


def _contents(staging: Path) -> list[Path]:
    return [entry for entry in staging.iterdir() if entry.name not in (_MARKER, *LOCK_FILES)]


def _empty(staging: Path) -> None:
    for entry in sorted(_contents(staging), key=lambda entry: entry.name == _OLD):
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()


def _sync(path: Path) -> None:
    is_folder = path.is_dir()
    try:
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        if not is_folder:  # Windows and some network disks cannot flush a folder
            raise


def _flush(entries: Sequence[Path]) -> None:
    inside = [path for entry in entries if entry.is_dir() for path in entry.rglob("*")]
    parallel_map(_sync, [*inside, *entries])


def _publish(target: Path, staging: Path, companions: Sequence[str]) -> None:
    old = staging / _OLD
    old.mkdir()
    # One file replaces another atomically; anything else has to be moved out of the way.
    if companions or target.is_dir() or (staging / target.name).is_dir():
        for entry in (target, *map(target.with_name, companions)):
            if entry.exists():
                entry.rename(old / entry.name)
    for name in (*companions, target.name):
        (staging / name).replace(target.with_name(name))
    _sync(target.parent)


def _mend(target: Path, staging: Path, companions: Sequence[str]) -> None:
    """Tidy up after a `_publish` that reached its last rename, or undo one that did not."""
    old = staging / _OLD
    if not old.exists():
        return
    if not (staging / target.name).exists():
        _empty(staging)
        return
    for name in (*companions, target.name):
        entry = target.with_name(name)
        if not (staging / name).exists():
            if entry.exists():
                entry.rename(staging / name)
            else:
                (staging / name).touch()
        if (old / name).exists():
            if entry.exists():
                raise HaarTVError(
                    f"An interrupted job left the earlier {name} in {old}, and there is a new "
                    f"{entry} as well. Keep the one you want and remove the other."
                )
            (old / name).rename(entry)
    old.rmdir()
