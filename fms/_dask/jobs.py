"""Run named tasks in batches, skipping those that a journal already holds."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from fms._dask.journal import Journal
from fms._dask.running import batches, compute
from fms._segmentation.segment import Progress

Job = tuple[str, Callable[[], Any]]
"""A name in the journal, and what makes the task."""


class Jobs:
    """`progress` hears of the jobs done, out of the `total` that their users announce."""

    def __init__(
        self, n_jobs: int | None, journal: Journal | None = None, progress: Progress | None = None
    ) -> None:
        self.journal, self._progress, self._n_jobs = journal, progress, n_jobs
        self._done = self.total = 0

    def results(self, jobs: Iterable[Job]) -> Iterator[Any]:
        """Yield each job's result, from the journal or else computed in a batch and saved."""
        journal = self.journal
        for batch in map(dict, batches(jobs, self._n_jobs)):
            results = {name: journal and journal.load(name) for name in batch}
            missing = [name for name in batch if results[name] is None]
            computed = compute([batch[name]() for name in missing], self._n_jobs)
            for name, result in zip(missing, computed, strict=True):
                results[name] = result
                if journal is not None:
                    journal.save(name, result)
            self._done += len(batch)
            if self._progress is not None:
                self._progress(self._done, self.total)
            yield from results.values()

    def finished(self, name: str, item: int) -> Any:
        """Return one item of an earlier result, so that nobody need hold it meanwhile."""
        assert self.journal is not None
        if (saved := self.journal.load(name, item)) is None:
            raise OSError("a finished tile was deleted during the run; start it again")
        return saved
