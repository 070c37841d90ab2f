"""Keep compiled code on disk, and load it quickly."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from fms.backends import _protocol


class _QuickCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own first imports all that it can compile, which takes most of a second.
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except (AttributeError, OSError, TypeError):
            return super().load_overload(sig, target_context)


def cached(wrap: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Return `wrap(function)`, one of Numba's compilers, with a cache if there can be one."""
    # Numba checks a cached function against its own file alone, and not those that it calls.
    digest = _digest(Path(function.__code__.co_filename).parents[1])
    function.__qualname__ = f"{function.__name__}_{digest}"
    compiler = wrap(function)
    with contextlib.suppress(RuntimeError):  # neither the package nor the user's cache is writable
        compiler._cache = _QuickCache(function)
    return compiler


@functools.cache
def _digest(folder: Path) -> str:
    paths = [
        *sorted(folder.rglob("*.py")),
        Path(_protocol.__file__),
    ]  # its constants are compiled in
    sources = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(sources).hexdigest()[:8]
