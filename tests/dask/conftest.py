import numpy as np
import pytest

import fms
from tests.cli.conftest import fail, run, succeed  # noqa: F401


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Two worker processes on loopback, started once."""
    distributed = pytest.importorskip("distributed")
    fms.meanshift(np.eye(8, dtype=np.float32).repeat(200, 0))  # or both workers would compile
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("workers")),
        silence_logs=50,
    ) as cluster:
        yield cluster


@pytest.fixture
def tasks(monkeypatch):
    """Count the tasks, and press Ctrl-C once `stop_after` of them are done."""
    from fms._dask import running

    def compute(batch, n_jobs):
        if compute.done >= compute.stop_after:
            compute.stop_after = np.inf
            raise KeyboardInterrupt
        compute.done += len(batch)
        return running.compute(batch, n_jobs)

    compute.done, compute.stop_after = 0, np.inf
    monkeypatch.setattr("fms._dask.jobs.compute", compute)
    return compute


@pytest.fixture
def client(cluster):
    with cluster.get_client() as client:
        client.wait_for_workers(2)
        yield client
