"""Backends: each holds the points where they live and answers the scheduler's questions."""

__all__ = ["available"]


def available() -> list[str]:
    """Return the names that ``backend=`` can use on this machine.

    "numpy" is always there, "cupy" needs CuPy and a GPU that it can use, and "torch" needs PyTorch.
    ``fms doctor`` says why one is missing.

    Examples
    --------
    >>> import fms
    >>> "numpy" in fms.backends.available()
    True
    """
    from fms.backends._choice import BACKENDS, is_usable

    return [name for name in BACKENDS if is_usable(name)]
