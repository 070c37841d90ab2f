"""The error after which the backend does without compiled kernels."""


class KernelsUnavailableError(Exception):
    """The kernels cannot be imported, compiled or loaded; `__cause__` says why."""
