"""What the public clustering functions return."""

from dataclasses import dataclass
from typing import Any

from fms._core.chunked import is_chunked
from fms._core.clusters import Clusters
from fms._core.columns import in_clustered_order
from fms.backends._protocol import Array


@dataclass(frozen=True, eq=False)
class MeanShiftResult(Clusters):
    """The clusters of one set of points. Arrays are of the input's kind and on its device.

    Attributes
    ----------
    labels : (n,) int64 array
        Each row's centre. Label 0 is the densest, and -1 is none.
    centers : (k, d) array
        The modes, of unit length under cosine; float64 for float64 input, or else float32.
    sizes : (k,) int64 array
        Rows with each label.
    bandwidth : float or (d,) NumPy array
        The bandwidth used, given or chosen; an array if each column has its own. Under
        `n_neighbors` it is the median over the centres' windows.
    n_iter : int
        The most steps that a seed took to its mode.
    n_seeds : int
        The number of seeds followed.
    """

    def predict(self, new_x: Any) -> Array:
        """Label new rows by the rule of the call; for the clustered rows, this gives `labels`.

        Parameters
        ----------
        new_x : (m, d) array
            If data frames are clustered and predicted, their columns are matched by name.

        Returns
        -------
        (m,) int64 array, of the kind and on the device of `new_x`; a Dask array for a Zarr one.
        """
        if is_chunked(new_x):
            from fms._dask import meanshift

            return meanshift.predict(self, new_x)
        return super().predict(in_clustered_order(new_x, self._rule.columns))


@dataclass(frozen=True, eq=False)
class ChunkedResult(MeanShiftResult):
    """The clusters of a Dask or Zarr array: `labels` is a Dask array, the others are NumPy's.

    Attributes
    ----------
    n_passes : int
        How often the call read the data. Computing `labels` reads it once more.
    """

    n_passes: int
