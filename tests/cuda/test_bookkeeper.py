"""The fused bookkeeping gives just what the default on the array API does."""

import cupy
import numpy as np
import pytest

import fms
from fms.backends import _cupy
from fms.backends._bookkeeping import Bookkeeper, Modes, bookkeeper_of
from fms.backends._cupy.bookkeeper import CudaBookkeeper
from fms.backends._portable import PortableBackend
from tests.backends.test_portable import prepare
from tests.core.cases import assert_matches, lumps


@pytest.fixture
def both():
    """Each bookkeeper, with the function that makes its arrays."""
    backends = _cupy.open_backend(None), PortableBackend(np, "cpu")
    clouds = [prepare(backend, np.zeros((1, 3), np.float32), 1) for backend in backends]
    return list(zip(map(bookkeeper_of, clouds), (cupy.asarray, np.asarray), strict=True))


def seeds(m, put, owned=False):
    """Many tie in their counts, and some in their first coordinates, or in all."""
    rng = np.random.default_rng(m)
    fields = [rng.integers(-9, 9, (m, 3)).astype("f4"), rng.integers(4, size=m) / 2]
    fields += [rng.integers(1, 9, m).astype("i4"), rng.integers(3, size=m).astype("i1")]
    return Modes(*map(put, fields + [np.sort(rng.integers(5, size=m))] * owned))


def as_lists(modes):
    return [None if field is None else field.tolist() for field in modes]


@pytest.mark.parametrize("owned", [False, True])
@pytest.mark.parametrize("m", [0, 1, 64, 65, 4100])
def test_merging(both, m, owned):
    found, expected = (as_lists(books.merge(seeds(m, put, owned), 4)) for books, put in both)
    assert found == expected


@pytest.mark.parametrize("m", [1, 300, 2000])
def test_the_densest(both, m):
    found, expected = (books.densest(seeds(m, put), 1024, 4) for books, put in both)
    assert found.positions.tolist() == expected.positions.tolist()
    assert found.top_count == expected.top_count


@pytest.mark.parametrize("owned", [False, True])
def test_sorting_out_onto_piles_that_grow(both, owned):
    def piled(books, put):
        ended, moving = books.pile(), books.pile()
        steps = [books.sort_out(seeds(m, put, owned), 7, ended, moving) for m in (1, 0, 129, 3000)]
        return steps, as_lists(ended.whole()), as_lists(moving.whole())

    assert piled(*both[0]) == piled(*both[1])


@pytest.mark.parametrize(("size", "wanted"), [(1, 5), (700, 700), (5000, 100), (40, 0)])
def test_drawing(both, size, wanted):
    pool = np.random.default_rng(0).permutation(10**5)[:size] * 12345
    found, expected = (books.draw(put(pool), wanted, 2**32 - 9).tolist() for books, put in both)
    assert found == expected


def test_shares(both):
    weights = np.arange(1000, dtype=np.float32) / 1000
    found, expected = (books.shares(seeds(1000, put), put(weights)) for books, put in both)
    assert found == pytest.approx(expected)


def test_a_wrapper_does_not_inherit_the_kernels_that_would_go_round_it():
    class Wrapper:
        def __getattr__(self, name):
            return getattr(cloud, name)

    cloud = prepare(_cupy.open_backend(None), np.zeros((1, 3), np.float32), 1)
    assert type(bookkeeper_of(cloud)) is CudaBookkeeper
    assert type(bookkeeper_of(Wrapper())) is Bookkeeper


@pytest.mark.parametrize("max_iter", [1, 11])
def test_seeds_stop_at_max_iter_as_on_the_cpu(max_iter):
    x = lumps(np.random.default_rng(0), 1500, 2, "euclidean")
    with pytest.warns(fms.ConvergenceWarning):
        found, expected = (
            fms.meanshift(put(x), 0.4, metric="euclidean", max_iter=max_iter)
            for put in (cupy.asarray, np.asarray)
        )
    assert_matches(found, expected, 1e-11)


def test_far_too_many_clusters_are_refused_from_an_estimate():
    x = cupy.asarray(np.random.default_rng(0).random((5000, 2)))
    with pytest.raises(ValueError, match=r"estimated.*max_clusters=1,000"):
        fms.meanshift(x, 1e-5, metric="euclidean", max_clusters=1000)
