"""How many threads a call may use."""

import math
import os
import time
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")
_quota = (-math.inf, math.inf)


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`: None and -1 are the cores that we may use, -2 is one fewer, and so on."""
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    usable = usable_cores()
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if setting.isdecimal() and int(setting):
        usable = min(usable, int(setting))
    return max(1, usable + 1 + (n_jobs or -1))


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _recent_quota()))


def _recent_quota() -> float:
    global _quota
    if time.monotonic() - _quota[0] > 10:  # reading the files would dominate a small call
        _quota = (time.monotonic(), container_quota(_CGROUP, Path("/proc/self/cgroup")))
    return _quota[1]


def container_quota(root: Path, membership: Path) -> float:
    """Return the cores that the tightest of our control groups allows, in either version."""
    folders = {root, root / "cpu"}
    for line in _read(membership).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            base, group = root / "cpu" if controllers else root, Path(path.lstrip("/"))
            folders.update(base / part for part in (group, *group.parents))
    cores = math.inf
    for folder in folders:
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        words = " ".join(_read(folder / name) for name in files).split()
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            cores = min(cores, int(words[0]) / int(words[1]))
    return cores


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
