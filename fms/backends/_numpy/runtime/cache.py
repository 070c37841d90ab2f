"""Machine code on disk, named by all that it depends on and checked by its bytes.

The cache is an optimisation: a file that is missing, damaged or cannot be written costs a compile.
"""

import contextlib
import hashlib
import os
import sys
import uuid
from pathlib import Path

_CHECKSUM_BYTES = 32


def folders() -> list[Path]:
    """Return where code is looked for; it is written to the first that allows it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "fms")]
    home = os.path.expanduser("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")
    users = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME") or home
    places = [Path(__file__).with_name("__pycache__"), Path(users, "fms")]
    return [place for place in places if place.is_absolute()]


def read(key: str) -> bytes | None:
    for folder in folders():
        with contextlib.suppress(OSError):
            stored = (folder / f"{key}.kernel").read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(key, code):
                return code
    return None


def write(key: str, code: bytes) -> None:
    """Store a file whole or not at all, since other processes share the cache."""
    for folder in folders():
        draft = folder / f"{uuid.uuid4().hex}.draft"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(key, code) + code)
            draft.replace(folder / f"{key}.kernel")
            return
        except OSError:
            continue
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()
