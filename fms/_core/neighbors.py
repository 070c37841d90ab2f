"""Each row's distance to its k-th nearest row, on the host and in little memory."""

import threading

import numpy as np

from fms.backends._chunks import slices
from fms.backends._numpy.runtime.cores import thread_count

FEW_COLUMNS = 32
"""Up to here, differences cost little more than matrix products."""

PRODUCTS_SUFFICE = 1e-3
"""A squared distance of this share of a row's squared length keeps 12 digits in a product."""

PAIRS_AT_ONCE = 2**17
ROWS_IN_A_PRODUCT = 128
LEAST_ROWS_FOR_THREADS = 1024


def kth_distances_sq(x: np.ndarray, k: int, n_jobs: int | None = None) -> np.ndarray:
    """Return (n,) squares for contiguous float64 rows. Each row is its own first neighbour."""
    from scipy.spatial.distance import cdist

    n, d = x.shape
    found, rows = (np.empty(n), np.arange(n)) if d <= FEW_COLUMNS else _by_products(x, k)

    def measure(some: slice) -> None:
        distances_sq = cdist(x[rows[some]], x, "sqeuclidean")
        distances_sq.partition(k - 1)
        found[rows[some]] = distances_sq[:, k - 1]

    blocks, n_threads = slices(len(rows), max(1, PAIRS_AT_ONCE // n)), thread_count(n_jobs)
    # Python allows no pool once the main thread has ended.
    if n_threads == 1 or n <= LEAST_ROWS_FOR_THREADS or not threading.main_thread().is_alive():
        for some in blocks:
            measure(some)
        return found
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(n_threads)
    try:
        list(pool.map(measure, blocks))
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C need not wait for the rest
    return found


def _by_products(x: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the k-th rows by products, and measure those; also return the rows in doubt."""
    centered = x - np.median(x[:: -(-len(x) // ROWS_IN_A_PRODUCT)], axis=0)
    lengths_sq, found = np.einsum("ij,ij->i", centered, centered), np.empty(len(x))
    for some in slices(len(x), ROWS_IN_A_PRODUCT):
        kth = np.argpartition(lengths_sq - 2 * centered[some] @ centered.T, k - 1)[:, k - 1]
        found[some] = np.square(x[some] - x[kth]).sum(axis=1)
    return found, np.flatnonzero(found < PRODUCTS_SUFFICE * lengths_sq)
