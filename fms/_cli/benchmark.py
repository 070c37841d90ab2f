"""`fms doctor --benchmark`: each backend against the CPU, on the embedding that fms ships."""

import functools
import math
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from fms._cli.demo import EMBEDDING
from fms._cli.messages import printable

if TYPE_CHECKING:
    import numpy as np

COPIES = (1, 16)
"""Of the 256 x 256 frame: a GPU needs a large image to show what it can do."""

ROUNDS, BUDGET_SECONDS = 9, 3.0

MOST_DIFFERENT = 1e-3
"""The share of labels that may differ: backends round differently at a window's edge."""

COLUMNS = ("Backend", "Device", "Points", "First call", "Later calls", "Speed", "Against the CPU")


class Contender(NamedTuple):
    backend: Literal["numpy", "torch", "cupy"]
    device: str
    place: Callable[[Any], Any]
    """Puts a NumPy array on the device."""
    wait: Callable[[], object]
    """Returns when the device has done all that it was given."""


class Timing(NamedTuple):
    labels: "np.ndarray"
    first_seconds: float
    seconds: float
    warned: list[str]


def report() -> bool:
    """Print a table in Markdown; return whether every backend agreed with the CPU."""
    import numpy as np

    with np.load(EMBEDDING) as file:
        embedding = file["embedding"].astype(np.float32)
    frame = np.ascontiguousarray(embedding.reshape(len(embedding), -1).T)
    print("\nBenchmark (to report it, paste all of this output into an issue)\n")
    _row(*COLUMNS)
    _row(*["---"] * len(COLUMNS))
    passed, contenders = True, list(_contenders())
    notes: set[str] = set()
    for copies in COPIES:
        x, cpu = np.tile(frame, (copies, 1)), None
        for contender in contenders:
            names = contender.backend, contender.device, "{:,} x {}".format(*x.shape)
            try:
                timing = _time(contender, x)
            except Exception as error:  # a driver or a library can raise anything
                _row(*names, "", "", "", f"FAILED: {type(error).__name__}: {error}")
                if cpu is None:
                    return False
                passed = False
                continue
            verdict = "the reference" if cpu is None else _verdict(timing.labels, cpu.labels)
            cpu = cpu or timing
            durations = map(_duration, (timing.first_seconds, timing.seconds))
            _row(*names, *durations, f"{cpu.seconds / timing.seconds:.3g}x", verdict)
            passed &= not verdict.startswith("FAILED")
            notes.update(f"{contender.backend}: {message}" for message in timing.warned)
    print(
        f"\n`fms.meanshift(x)` with x already on the device. Later calls are the median of up to "
        f"{ROUNDS};\nspeed is the CPU's time over this one."
    )
    for note in sorted(notes):
        print(f"Warning from {printable(note)}")
    return passed


def _contenders() -> Iterator[Contender]:
    """Yield the CPU first. What is missing or broken is left out: `fms doctor` has said why."""
    from fms.backends import available

    usable = available()
    yield Contender("numpy", "CPU", lambda x: x, lambda: None)
    if "cupy" in usable:
        yield from _cupy_contenders()
    if "torch" in usable:
        yield from _torch_contenders()


def _cupy_contenders() -> Iterator[Contender]:
    import cupy

    def place(device: Any, x: Any) -> Any:
        with device:
            return cupy.asarray(x)

    for i in range(cupy.cuda.runtime.getDeviceCount()):
        device, name = cupy.cuda.Device(i), cupy.cuda.runtime.getDeviceProperties(i)["name"]
        on_device = functools.partial(place, device)
        yield Contender("cupy", f"GPU {i}, {name.decode()}", on_device, device.synchronize)


def _torch_contenders() -> Iterator[Contender]:
    import torch

    def on(device: str) -> Callable[[Any], Any]:
        return functools.partial(torch.as_tensor, device=device)

    yield Contender("torch", "CPU", on("cpu"), lambda: None)
    for i in range(torch.cuda.device_count() if torch.cuda.is_available() else 0):
        name = f"GPU {i}, {torch.cuda.get_device_name(i)}"
        yield Contender(
            "torch", name, on(f"cuda:{i}"), functools.partial(torch.cuda.synchronize, i)
        )
    if torch.backends.mps.is_available():
        yield Contender("torch", "Apple GPU", on("mps"), torch.mps.synchronize)


def _time(contender: Contender, points: "np.ndarray") -> Timing:
    from fms import meanshift
    from fms.backends._arrays import to_numpy

    x, seconds = contender.place(points), list[float]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        while len(seconds) < 2 or (len(seconds) <= ROUNDS and sum(seconds[1:]) < BUDGET_SECONDS):
            contender.wait()
            began = time.perf_counter()
            result = meanshift(x, backend=contender.backend)
            contender.wait()
            seconds.append(time.perf_counter() - began)
    warned = [str(warning.message) for warning in caught]
    return Timing(to_numpy(result.labels), seconds[0], statistics.median(seconds[1:]), warned)


def _verdict(labels: "np.ndarray", expected: "np.ndarray") -> str:
    """Count the points outside their cluster's best match, whichever way round gives more."""
    import numpy as np

    table = np.zeros((labels.max() + 2, expected.max() + 2), np.int64)
    np.add.at(table, (labels + 1, expected + 1), 1)
    different = len(labels) - min(table.max(axis=0).sum(), table.max(axis=1).sum())
    if not different:
        return "same clusters"
    outcome = "ok" if different <= math.ceil(MOST_DIFFERENT * len(labels)) else "FAILED"
    return f"{outcome}: {different:,} of the labels differ"


def _duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def _row(*cells: str) -> None:
    texts = (printable(" ".join(cell.split())).replace("|", "\\|") for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)
