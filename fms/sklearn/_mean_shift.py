"""The drop-in for `sklearn.cluster.MeanShift`."""

from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from sklearn.utils._param_validation import Hidden, Interval, StrOptions

from fms._core.inputs import as_floats, as_weights
from fms._core.options import KERNELS, METRICS, SEED_POLICIES, Options
from fms._core.quantile_bandwidth import QUANTILE, separating_bandwidth
from fms._core.run import cluster
from fms.backends._arrays import to_numpy
from fms.backends._choice import BACKENDS
from fms.backends._protocol import Array
from fms.sklearn._bandwidth import estimate_bandwidth, repeat_by_weight
from fms.sklearn._base import Clusterer
from fms.sklearn._bins import bin_seeds
from fms.sklearn._device_bandwidth import estimate_on_device


class MeanShift(Clusterer):
    """Mean shift clustering, with the parameters and results of `sklearn.cluster.MeanShift`.

    Parameters
    ----------
    bandwidth : float, "auto", (d,) array or None
        The radius of a window. None takes `estimate_bandwidth(X)`, whose time grows with the
        square of the rows; under cosine it takes 0.1. "auto", and one for each column, are as in
        `fms.meanshift`.
    seeds : (m, d) array, {"auto", "osop", "all"} or None
        Where to start. None is every row, or the grid of `bin_seeding`. The names are those of
        `fms.meanshift`; "auto" is much the fastest on large data.
    bin_seeding : bool
        With `seeds=None`, start from `get_bin_seeds(X, bandwidth, min_bin_freq)`. Euclidean only.
    min_bin_freq : int
        The rows, or the weight, that a grid node needs. 1 takes every node that has any.
    cluster_all : bool
        If false, `labels_` is -1 for a row with no centre within the bandwidth.
    n_jobs : int or None
        CPU threads; None for the cores that this process may use.
    max_iter : int
        A seed stops after `max_iter + 1` steps, with no warning.
    metric : {"euclidean", "cosine", "haversine"}
    kernel : {"flat", "gaussian"}
    backend : {"numpy", "cupy", "torch"} or None
        These three are as in `fms.meanshift`.

    Attributes
    ----------
    cluster_centers_ : (k, d) array
        The modes, densest first.
    labels_ : (n,) int64 array
        Each row's nearest centre.
    n_iter_ : int
        The most steps that a seed took after its first.
    n_features_in_ : int
    feature_names_in_ : (d,) array
        Only for a table whose columns are all named by strings.

    Examples
    --------
    >>> model = MeanShift(bandwidth=2).fit([[0, 0], [0, 1], [1, 0], [8, 8], [9, 8]])
    >>> model.labels_.tolist()
    [0, 0, 0, 1, 1]
    >>> model.predict([[7, 7]]).tolist()
    [1]
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "bandwidth": [
            Interval(Real, 0, None, closed="neither"),
            Hidden(StrOptions({"auto"})),  # so that the error stays scikit-learn's
            Hidden("array-like"),
            None,
        ],
        "seeds": ["array-like", StrOptions(set(SEED_POLICIES)), None],
        "bin_seeding": ["boolean"],
        "min_bin_freq": [Interval(Integral, 1, None, closed="left")],
        "cluster_all": ["boolean"],
        "n_jobs": [Integral, None],
        "max_iter": [Interval(Integral, 0, None, closed="left")],
        "metric": [StrOptions(set(METRICS))],
        "kernel": [StrOptions(set(KERNELS))],
        "backend": [StrOptions(set(BACKENDS)), None],
    }

    def __init__(
        self,
        *,
        bandwidth: Any = None,
        seeds: Any = None,
        bin_seeding: bool = False,
        min_bin_freq: int = 1,
        cluster_all: bool = True,
        n_jobs: int | None = None,
        max_iter: int = 300,
        metric: str = "euclidean",
        kernel: str = "flat",
        backend: str | None = None,
    ) -> None:
        self.bandwidth = bandwidth
        self.seeds = seeds
        self.bin_seeding = bin_seeding
        self.min_bin_freq = min_bin_freq
        self.cluster_all = cluster_all
        self.n_jobs = n_jobs
        self.max_iter = max_iter
        self.metric = metric
        self.kernel = kernel
        self.backend = backend

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "MeanShift":
        """Cluster the rows of X.

        Parameters
        ----------
        X : (n, d) array
        y : ignored
        sample_weight : (n,) array or None
            A whole weight counts as that many repeats of its row.

        Returns
        -------
        self
        """
        self._validate_params()
        x, weights = self._checked(X, reset=True), None
        if sample_weight is not None:
            as_weights(sample_weight, x.shape[0])  # for its checks; bins count unscaled weights
            weights = to_numpy(as_floats(sample_weight, "sample_weight")).astype(np.float64)
        bandwidth, seeds = self._bandwidth_and_seeds(x, weights)
        options = Options(
            bandwidth=bandwidth,
            metric=self.metric,
            kernel=self.kernel,
            backend=self.backend,
            seeds="all" if seeds is None else seeds,
            cluster_all=self.cluster_all,
            max_iter=int(self.max_iter) + 1,
            max_clusters=None,
            n_jobs=None if self.n_jobs is None else int(self.n_jobs),
            warn_at_max_iter=False,
        )
        self.n_iter_ = self._cluster(x, options, weights).n_iter - 1
        return self

    def _bandwidth_and_seeds(self, x: Array, weights: np.ndarray | None) -> tuple[Any, Any]:
        bandwidth, binned = self.bandwidth, self.bin_seeding and self.seeds is None
        if self.metric != "euclidean":
            if binned:
                raise ValueError('bin_seeding needs metric="euclidean"; use seeds="auto" instead')
            return bandwidth, self.seeds
        if bandwidth is None and weights is None and not isinstance(x, np.ndarray):
            bandwidth = estimate_on_device(x, QUANTILE) or None
        if bandwidth is None:
            rows = to_numpy(x) if weights is None else repeat_by_weight(to_numpy(x), weights)
            bandwidth = estimate_bandwidth(rows, n_jobs=self.n_jobs)
            if not bandwidth:  # scikit-learn then makes each distinct row a cluster
                return separating_bandwidth(rows, np.unique(rows, axis=0)), self.seeds
        if binned and not isinstance(bandwidth, Real):
            if not isinstance(bandwidth, str):
                raise ValueError(
                    'bin_seeding needs one bandwidth for all columns; use seeds="auto"'
                )
            options = Options("auto", "euclidean", self.kernel, self.backend, n_jobs=self.n_jobs)
            bandwidth = cluster(x, options, weights).bandwidth
        if binned:
            return bandwidth, bin_seeds(to_numpy(x), bandwidth, self.min_bin_freq, weights)
        return bandwidth, self.seeds


def mean_shift(
    X: Any,
    *,
    bandwidth: Any = None,
    seeds: Any = None,
    bin_seeding: bool = False,
    min_bin_freq: int = 1,
    cluster_all: bool = True,
    max_iter: int = 300,
    n_jobs: int | None = None,
    metric: str = "euclidean",
    kernel: str = "flat",
    backend: str | None = None,
) -> tuple[Array, Array]:
    """Cluster the rows of X, as `sklearn.cluster.mean_shift` does.

    Parameters
    ----------
    X : (n, d) array
    bandwidth, seeds, bin_seeding, min_bin_freq, cluster_all, max_iter, n_jobs
    metric, kernel, backend
        As in `MeanShift`.

    Returns
    -------
    cluster_centers : (k, d) array
    labels : (n,) int64 array

    Examples
    --------
    >>> centers, labels = mean_shift([[0], [1], [2], [9]], bandwidth=3)
    >>> centers.tolist(), labels.tolist()
    ([[1.0], [9.0]], [0, 0, 0, 1])
    """
    model = MeanShift(
        bandwidth=bandwidth,
        seeds=seeds,
        bin_seeding=bin_seeding,
        min_bin_freq=min_bin_freq,
        cluster_all=cluster_all,
        n_jobs=n_jobs,
        max_iter=max_iter,
        metric=metric,
        kernel=kernel,
        backend=backend,
    )
    return model.fit(X).cluster_centers_, model.labels_
