"""Warnings that point at the caller's own line."""

import os
import sys
import warnings

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class ConvergenceWarning(UserWarning, RuntimeWarning):
    """Some seeds were still moving at `max_iter`."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_moving(
    moving: int,
    total: int,
    max_iter: int,
    kind: str = "seeds",
    effect: str = "centres may not be modes",
) -> None:
    warn(
        f"{moving} of {total} {kind} were still moving after max_iter={max_iter} steps, "
        f"so some {effect}; raise max_iter",
        ConvergenceWarning,
    )
