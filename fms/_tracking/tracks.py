"""The result of tracking."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fms._io.geff import geff_draft, write_geff_graph, write_geff_labels
from fms._tracking.ctc import write_ctc
from fms._tracking.graph import as_graph
from fms._tracking.lineage import Lineage


@dataclass(frozen=True, eq=False, repr=False)
class Tracks:
    """What `track` and `track_labels` return.

    Attributes
    ----------
    labels : int32 NumPy array of shape (T, H, W) or (T, D, H, W)
        0 for background. A cell keeps its label until it divides, also across a gap. For Dask or
        Zarr input it is a Dask array.
    lineage : Lineage
        When each track starts and ends, its parent, and its path.
    """

    labels: np.ndarray
    lineage: Lineage

    def __repr__(self) -> str:
        return f"Tracks(labels of shape {self.labels.shape}, {self.lineage})"

    def to_ctc(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the Cell Tracking Challenge's ``maskNNN.tif`` and ``res_track.txt``.

        The folder appears whole or not at all. The format has no gaps, so a cell that returns
        after one goes on under a new label, as the only child of its old one.

        Parameters
        ----------
        folder : path
        overwrite : bool, default False
            Replace an earlier result. A folder that holds any other file is never replaced.

        Raises
        ------
        ValueError
            If the result needs more than the format's 65,535 labels.
        """
        with _naming_the_argument():
            write_ctc(Path(folder), self.labels, self.lineage, overwrite)

    def to_geff(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a GEFF store, for napari, TrackMate and traccuracy. Needs the extra ``geff``.

        It has a node for each detection, in pixels and frames, and holds `labels` as well. It
        appears whole or not at all.

        Parameters
        ----------
        path : path
            Usually ending in ``.geff``.
        overwrite : bool, default False
            Replace an earlier result. What fms did not write is never replaced.
        """
        with _naming_the_argument(), geff_draft(Path(path), overwrite) as draft:
            write_geff_labels(draft, self.labels, self.labels.shape)
            write_geff_graph(draft, *as_graph(self.lineage), {})


@contextmanager
def _naming_the_argument() -> Iterator[None]:
    try:
        yield
    except FileExistsError as error:
        raise FileExistsError(str(error).replace("--force", "overwrite=True")) from None
