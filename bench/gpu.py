"""The CUDA kernels beside the portable path on the same GPU, and beside the CPU. Needs a GPU."""

from functools import partial
from unittest import mock

import numpy as np

import fms
from bench import baseline, workloads
from bench.quality import same_partition
from bench.timing import duration, header, race, row
from fms.backends import _cupy


def cases():
    """Yield a name, the points and the options of each workload."""
    blobs = baseline.blobs()[0]
    yield "200,000 x 18 blobs", blobs, {}
    yield "the same, osop", blobs, {"seeds": "osop"}
    yield "20,000 x 18 blobs, every point a seed", blobs[:20_000], {"seeds": "all"}
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(100, 384))[rng.integers(100, size=50_000)]
    yield "50,000 x 384", (wide + rng.normal(0, 0.2, wide.shape)).astype(np.float32), {}
    for name in workloads.frame_names("tight") + workloads.frame_names("smooth"):
        yield name, workloads.points(name), {}
    for name in workloads.frame_names("tight")[-1:]:
        yield f"{name}, Gaussian", workloads.points(name), {"kernel": "gaussian"}
    for name in workloads.frame_names("votes")[-1:]:
        yield name, workloads.points(name), {"bandwidth": 6, "metric": "euclidean"}


def on_kernels(x, options):
    result = fms.meanshift(x, **options)
    x.device.synchronize()
    return result


def on_portable(x, options):
    from fms.backends._portable import PortableCloud

    with mock.patch("fms.backends._cupy.backend.CudaBackend.prepare", PortableCloud):
        return on_kernels(x, options)


def main():
    try:
        _cupy.open_backend(None)
    except (ImportError, RuntimeError) as error:
        raise SystemExit(f"Nothing was measured: {error}") from None
    import cupy

    print(cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"].decode())
    header("Workload", "Kernels", "Portable on CuPy", "CPU", "CPU / kernels", "Same partition")
    for name, x, options in cases():
        there = cupy.asarray(x)
        kernels, portable, cpu = race(
            partial(on_kernels, there, options),
            partial(on_portable, there, options),
            partial(fms.meanshift, x, **options),
            rounds=3,
        )
        same = same_partition(kernels.result.labels.get(), cpu.result.labels)
        times = (duration(timed.seconds) for timed in (kernels, portable, cpu))
        row(name, *times, f"{cpu.seconds / kernels.seconds:.1f}x", "yes" if same else "no")


if __name__ == "__main__":
    main()
