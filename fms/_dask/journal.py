"""The finished tasks of a run, on disk, so that another run can go on from them."""

import hashlib
import json
import os
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fms._segmentation.crops import Reading
from fms._segmentation.frames import NonFinitePixelError
from fms._segmentation.runs import Runs
from fms._segmentation.segment import Segmented
from fms._segmentation.sightings import Sightings
from fms._segmentation.tiles import Face, Piece
from fms._version import __version__

FORMAT_VERSION = 2
"""Results are stored by position. Version 1 lacks the last two fields of a `Piece`, and
what a model finds."""

_STATE, _DRAFT, _PARTS = "state.json", "state.draft", "parts"
_KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Runs, Face, Piece, Segmented, Sightings, Reading)
}


class Journal:
    """Results by name. Nothing in them is pickled."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def save(self, name: str, result: Any) -> None:
        arrays: dict[str, Any] = {}
        arrays["outline"] = json.dumps(_outline(result, arrays))
        draft = self._folder / f"{name}.draft"
        with draft.open("wb") as file:
            np.savez(file, **arrays)
        draft.replace(self._folder / f"{name}.npz")

    def load(self, name: str, item: int | None = None) -> Any:
        """Return the result or one item of it; None if missing or damaged, as by a power cut."""
        try:
            with (self._folder / f"{name}.npz").open("rb") as file, np.load(file) as arrays:
                outline = json.loads(str(arrays["outline"]))
                return _rebuild(outline if item is None else outline[1 + item], arrays)
        except (FileNotFoundError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            return None


@contextmanager
def resuming(folder: Path, options: Mapping[str, Any], inputs: Iterable[Path]) -> Iterator[Journal]:
    """Open or start the journal of this very run; it is removed once it can be of no more use."""
    state = {
        "format_version": FORMAT_VERSION,
        "fms": __version__,
        "input": _fingerprint(inputs, ignored=folder),
        "options": json.loads(json.dumps(options)),
    }
    if (folder / _STATE).exists():
        _check_same(folder, state)
    elif folder.exists() and (not folder.is_dir() or set(os.listdir(folder)) - {_DRAFT}):
        raise FileExistsError(f"{folder} is in the way of this run's progress; move it elsewhere")
    else:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _DRAFT).write_text(json.dumps(state, indent=1))
        (folder / _DRAFT).replace(folder / _STATE)
    (folder / _PARTS).mkdir(exist_ok=True)
    is_spent = False
    try:
        yield Journal(folder / _PARTS)
        is_spent = True
    except NonFinitePixelError:  # its cure changes the input
        is_spent = True
        raise
    finally:
        if is_spent or not any((folder / _PARTS).iterdir()):
            shutil.rmtree(folder / _PARTS)  # first, so that what a kill leaves is still known
            shutil.rmtree(folder)


def _check_same(folder: Path, state: dict[str, Any]) -> None:
    afresh = f"delete {folder} to start afresh"
    try:
        saved = json.loads((folder / _STATE).read_text())
        if saved["format_version"] > FORMAT_VERSION:
            raise FileExistsError(
                f"cannot resume: {folder} has the newer format {saved['format_version']}; "
                f"update fms, or {afresh}"
            )
        fingerprint, options = saved["input"], dict(saved["options"])
    except (KeyError, TypeError, ValueError):
        raise FileExistsError(f"cannot resume: {folder / _STATE} is damaged; {afresh}") from None
    if fingerprint != state["input"]:
        raise FileExistsError(f"cannot resume: the input is not the stopped run's; {afresh}")
    for name in sorted({*options, *state["options"]}):
        old, new = (given.get(name, "left out") for given in (options, state["options"]))
        if old != new:
            raise FileExistsError(
                f"cannot resume: {name} was {old} in the stopped run, and is {new} now; "
                f"repeat its options, or {afresh}"
            )


def _fingerprint(inputs: Iterable[Path], ignored: Path) -> str:
    """Digest the name, size and time of every file: reading them all would cost a pass."""
    digest, ignored = hashlib.sha256(), ignored.resolve()
    for source in (path.resolve() for path in inputs):
        for path in sorted(source.rglob("*")) if source.is_dir() else [source]:
            if path.is_file() and ignored not in path.parents:
                facts = path.relative_to(source.parent), (s := path.stat()).st_size, s.st_mtime_ns
                digest.update(ascii([str(fact) for fact in facts]).encode())
    return digest.hexdigest()


def _outline(value: Any, arrays: dict[str, Any]) -> Any:
    """Describe nested tuples and dictionaries for JSON, and move their arrays to `arrays`."""
    if isinstance(value, np.ndarray):
        arrays[key := str(len(arrays))] = value
        return key
    if isinstance(value, dict | tuple):
        items = value.items() if isinstance(value, dict) else value
        return [type(value).__name__, *(_outline(item, arrays) for item in items)]
    return value.item() if isinstance(value, np.generic) else value


def _rebuild(outline: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if not isinstance(outline, list):
        return arrays[outline] if isinstance(outline, str) else outline
    kind, items = outline[0], [_rebuild(item, arrays) for item in outline[1:]]
    if kind in ("dict", "tuple"):
        return dict(items) if kind == "dict" else tuple(items)
    return _KINDS[kind](*items)
