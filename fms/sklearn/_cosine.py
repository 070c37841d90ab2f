"""The drop-in for the estimator that was published with the Faster Mean-shift paper."""

import warnings
from typing import Any, ClassVar

from fms._core.options import Options
from fms.sklearn._base import Clusterer
from fms.sklearn._mean_shift import MeanShift


class MeanShiftCosine(Clusterer):
    """Mean shift by cosine distance, with the interface of the paper's published class.

    Parameters
    ----------
    bandwidth : float, "auto" or None
        The largest `1 - cos` within a window; None for 0.1, the paper's. "auto" is as in
        `fms.meanshift`.
    seeds : (m, d) array, {"auto", "osop", "all"} or None
        As in `fms.meanshift`. None is "auto", and "osop" is the paper's own policy.
    cluster_all : bool
        If false, `labels_` is -1 for a row with no centre within the bandwidth.
    GPU : bool
        Run on a CUDA GPU. If there is none to use, warn and run on the CPU.

    Attributes
    ----------
    cluster_centers_ : (k, d) array
        The modes, of unit length, densest first.
    labels_ : (n,) int64 array
        Each row's nearest centre; -1 for a zero row.
    n_features_in_ : int
    feature_names_in_ : (d,) array
        Only for a table whose columns are all named by strings.

    Examples
    --------
    >>> MeanShiftCosine(0.1, GPU=False).fit([[1, 0], [9, 1], [0, 2]]).labels_.tolist()
    [0, 0, 1]
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        name: MeanShift._parameter_constraints[name]
        for name in ("bandwidth", "seeds", "cluster_all")
    } | {"GPU": ["boolean"]}

    def __init__(
        self,
        bandwidth: float | str | None = None,
        seeds: Any = None,
        cluster_all: bool = True,
        GPU: bool = True,
    ) -> None:
        self.bandwidth = bandwidth
        self.seeds = seeds
        self.cluster_all = cluster_all
        self.GPU = GPU

    def fit(self, X: Any, y: Any = None) -> "MeanShiftCosine":
        """Cluster the rows of X.

        Parameters
        ----------
        X : (n, d) array
        y : ignored

        Returns
        -------
        self
        """
        self._validate_params()
        x = self._checked(X, reset=True)
        options = Options(
            bandwidth=self.bandwidth,
            backend="cupy" if self.GPU and _find_gpu() else "numpy",
            seeds="auto" if self.seeds is None else self.seeds,
            cluster_all=self.cluster_all,
            max_clusters=None,
        )
        self._cluster(x, options, None)
        return self


def _find_gpu() -> bool:
    from fms.backends import _cupy

    if _cupy.is_available():
        return True
    message = "GPU=True, but no GPU can be used, so this runs on the CPU; `fms doctor` says why"
    warnings.warn(f"{message}. Pass GPU=False to silence this.", stacklevel=3)
    return False
