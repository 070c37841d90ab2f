"""Run tasks on the current Dask scheduler, each on one thread."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import dask
import dask.array as da
from dask.base import get_scheduler
from threadpoolctl import threadpool_limits

from fms.backends._numpy.runtime.cores import thread_count

TASKS_PER_THREAD = 4
"""In one batch: enough to keep the threads busy, and little to lose if the run is killed."""

CONNECT_SECONDS = 10


def compute(tasks: Iterable[Any], n_jobs: int | None) -> tuple[Any, ...]:
    """Return the tasks' results. Without a cluster, `n_jobs` of them run at once."""
    if _client() is not None:
        return dask.compute(*tasks)
    with threadpool_limits(1, user_api="blas"):
        return dask.compute(*tasks, num_workers=_threads(n_jobs))


def batches(items: Iterable[Any], n_jobs: int | None) -> Iterator[list[Any]]:
    """Group items, one for each task, so that only a few results are held at a time."""
    items = iter(items)
    while batch := list(itertools.islice(items, TASKS_PER_THREAD * _threads(n_jobs))):
        yield batch


def computed_chunks(array: da.Array, n_jobs: int | None) -> Iterator[tuple[Any, Any]]:
    """Yield each chunk's place in the array, and its values."""
    places = da.core.slices_from_chunks(array.chunks)
    for batch in batches(zip(places, array.to_delayed().flat, strict=True), n_jobs):
        boxes, tasks = zip(*batch, strict=True)
        yield from zip(boxes, compute(tasks, n_jobs), strict=True)


def _threads(n_jobs: int | None) -> int:
    if (client := _client()) is not None:
        return max(1, sum(client.nthreads().values()))
    return thread_count(n_jobs or dask.config.get("num_workers", None))


def _client() -> Any:
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "nthreads") else None


@contextmanager
def joined(address: str) -> Iterator[None]:
    """Make the cluster at this address the current scheduler."""
    import distributed

    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address} ({error}); "
            "give the address that it printed, such as tcp://HOST:8786"
        ) from None
    try:
        with client:
            yield
    except distributed.KilledWorker as error:
        raise RuntimeError(
            "one task killed several workers, most likely by their memory limit; "
            "give them more, or use smaller tiles or chunks"
        ) from error
