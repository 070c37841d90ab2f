"""What the estimators share."""

import dataclasses
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from fms._core.clusters import Clusters
from fms._core.inputs import as_floats, as_points
from fms._core.options import Options
from fms._core.run import cluster
from fms.backends._arrays import is_tensor, to_numpy
from fms.backends._cupy import on_gpu
from fms.backends._protocol import Array


class Clusterer(ClusterMixin, BaseEstimator):
    """Checks input as scikit-learn does, runs the core, and predicts."""

    def predict(self, X: Any) -> Array:
        """Label rows by their nearest centre, however far it is and whatever `cluster_all` says.

        Parameters
        ----------
        X : (m, d) array

        Returns
        -------
        (m,) int64 array
            Indices into `cluster_centers_`. Only a zero row under cosine gets -1.
        """
        check_is_fitted(self, "cluster_centers_")
        x = self._checked(X, reset=False)
        rule = self._result._rule._replace(cluster_all=True)
        centers = as_points(self.cluster_centers_, "cluster_centers_")
        return dataclasses.replace(self._result, centers=centers, _rule=rule).predict(x)

    def _checked(self, X: Any, reset: bool) -> Array:
        """Return floats: a NumPy array, unless they are on a GPU."""
        held = on_gpu(X)
        if held is None and not (is_tensor(X) and X.device.type != "cpu"):
            return validate_data(self, on_host(X), reset=reset, dtype=[np.float64, np.float32])
        x = as_points(X, "X")
        if not x.shape[0]:
            raise ValueError("X has no rows; pass at least one")
        described = _heading(held) if hasattr(held, "columns") else x
        validate_data(self, described, reset=reset, skip_check_array=True)
        return x

    def _cluster(self, x: Array, options: Options, sample_weight: Any) -> Clusters:
        result = cluster(x, options, sample_weight)
        if not result.centers.shape[0]:
            raise ValueError(
                f"No point was within bandwidth={np.max(result.bandwidth):f} of any seed. "
                "Try a different seeding strategy or increase the bandwidth."
            )
        self._result = result
        self.cluster_centers_, self.labels_ = result.centers, result.labels
        return result


def on_host(X: Any) -> Any:
    """Return a tensor, or anything on a GPU, as NumPy floats, and anything else as it is."""
    return to_numpy(as_floats(X, "X")) if is_tensor(X) or on_gpu(X) is not None else X


def _heading(frame: Any) -> Any:
    """Return a table with a cuDF frame's column names and no rows, for scikit-learn to read."""
    import pandas  # cuDF requires it

    return pandas.DataFrame(columns=list(frame.columns))
