"""Outputs that appear whole or not at all, and never in place of an input."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

StrPath = str | os.PathLike[str]

TRACKING_FILES = r"mask\d+\.tif|res_track\.txt"
_FILE_BROWSER_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
_WRITE_FAILURES = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO}


def check_file(path: StrPath, overwrite: bool, *, inputs: Iterable[StrPath] = ()) -> None:
    """Raise what `atomic_file` would, so that a command can fail before it does the work."""
    path = Path(path)
    _check_place(path, inputs)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file to write")
    if path.exists() and not path.is_file():
        raise FileExistsError(f"{path} is not an ordinary file; choose another output")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists; pass --force to replace it")


def check_folder(
    path: StrPath, overwrite: bool, *, inputs: Iterable[StrPath] = (), ours: str = TRACKING_FILES
) -> None:
    """Raise what `atomic_folder` would, so that a command can fail before it does the work."""
    path = Path(path)
    _check_place(path, inputs)
    if not path.exists():
        return
    if not path.is_dir():
        raise NotADirectoryError(f"{path} is a file; name a folder to write")
    if path.samefile(Path.cwd()):
        raise ValueError(f"{path} is the current folder; name a new folder inside it")
    names = sorted(set(os.listdir(path)) - _FILE_BROWSER_LITTER)
    for name in names:
        if not re.fullmatch(ours, name):
            raise FileExistsError(
                f"{path} holds {name}, which is not part of an earlier result, so even --force "
                "does not replace it; choose another folder"
            )
    if names and not overwrite:
        raise FileExistsError(f"{path} exists; pass --force to replace it")


@contextmanager
def atomic_file(
    path: StrPath, overwrite: bool, *, inputs: Iterable[StrPath] = ()
) -> Iterator[Path]:
    """Yield a temporary path with `path`'s suffix, which becomes `path` if the block succeeds."""
    inputs = tuple(inputs)
    check_file(path, overwrite, inputs=inputs)
    target = Path(path).resolve()
    with _workspace(target, path) as workspace:
        draft = workspace / Path(path).name
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        check_file(path, overwrite, inputs=inputs)
        draft.replace(target)


@contextmanager
def atomic_folder(
    path: StrPath, overwrite: bool, *, inputs: Iterable[StrPath] = (), ours: str = TRACKING_FILES
) -> Iterator[Path]:
    """Yield an empty temporary folder, which becomes `path` if the block succeeds.

    An existing folder is replaced only if every name in it matches the pattern `ours`.
    """
    inputs = tuple(inputs)
    check_folder(path, overwrite, inputs=inputs, ours=ours)
    target = Path(path).resolve()
    with _workspace(target, path) as workspace:
        draft, replaced = workspace / "new", workspace / "old"
        draft.mkdir()
        yield draft
        check_folder(path, overwrite, inputs=inputs, ours=ours)
        try:
            if target.exists():
                target.rename(replaced)
            draft.rename(target)
        except BaseException:
            if replaced.exists() and not target.exists():
                replaced.rename(target)
            raise


@contextmanager
def _workspace(target: Path, shown: StrPath) -> Iterator[Path]:
    """Yield a hidden folder beside `target`, because a rename is atomic only within one disk."""
    workspace = target.with_name(f".fms-partial-{secrets.token_hex(4)}")
    try:
        workspace.mkdir(parents=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(shown)) from None
    try:
        with writing(workspace):
            yield workspace
    except OSError as error:
        if workspace.name not in str(error.filename):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(shown)) from error
    finally:
        shutil.rmtree(workspace, ignore_errors=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file in a failed write: the system names it only where opening fails."""
    try:
        yield
    except OSError as error:
        is_short_write = error.errno is None and " written" in str(error)  # NumPy's tofile
        if error.filename or not (error.errno in _WRITE_FAILURES or is_short_write):
            raise
        cause = error.strerror or f"the disk is full, or the file too large ({error})"
        raise OSError(error.errno or errno.EIO, cause, os.fspath(path)) from error


def check_apart(path: Path, inputs: Iterable[StrPath]) -> None:
    """Refuse an output that is, holds or is part of anything that the run reads."""
    for source in map(Path, inputs):
        if not (source.exists() and path.exists()):
            continue
        if path.samefile(source):
            raise ValueError(f"{path} is the input; choose another output")
        if any(path.samefile(parent) for parent in source.resolve().parents):
            raise ValueError(f"{path} holds the input {source}; choose another output")
        if source.is_dir() and any(map(source.samefile, path.resolve().parents)):
            raise ValueError(f"{path} is part of the input {source}; choose another output")


def _check_place(path: Path, inputs: Iterable[StrPath]) -> None:
    check_apart(path, inputs)
    parent = next(folder for folder in path.resolve().parents or [path] if folder.exists())
    if not parent.is_dir():
        raise NotADirectoryError(f"cannot write {path}: {parent} is a file, not a folder")
    if not os.access(parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: the folder {parent} is read-only")
