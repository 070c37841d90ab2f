import sys

import numpy as np
import pytest

import fms
from bench.scenes import SCENES

geff = pytest.importorskip("geff")
zarr = pytest.importorskip("zarr")

MASKS = SCENES["division"]().masks[[0, 0, 1, 2, 3]]
MASKS[1] = 0


def read(path):
    """Return the graph and its metadata, after all the checks that the package has."""
    from geff.validate.data import ValidationConfig

    checks = ValidationConfig(graph=True, sphere=True, lineage=True, tracklet=True)
    return geff.read(path, structure_validation=True, data_validation=checks)


@pytest.mark.parametrize("masks", [MASKS, np.stack([MASKS] * 3, axis=1)], ids=["2d", "3d"])
def test_a_gap_and_a_division_are_read_back(masks, tmp_path):
    tracks = fms.track_labels(7 * masks)
    tracks.to_geff(str(tmp_path / "a.geff"))
    graph, metadata = read(tmp_path / "a.geff")
    names = {node: (said["t"], said["label"]) for node, said in graph.nodes.items()}
    assert sorted((*names[a], *names[b]) for a, b in graph.edges) == [
        (0, 7, 2, 7),
        (2, 7, 3, 14),
        (2, 7, 3, 21),
        (3, 14, 4, 14),
        (3, 21, 4, 21),
    ]
    (related,) = metadata.related_objects
    labels = zarr.open_array(tmp_path / "a.geff" / related.path)[...]
    assert np.array_equal(labels, tracks.labels)
    for said in graph.nodes.values():
        place = tuple(round(said[axis.name]) for axis in metadata.axes)
        assert labels[place] == said[related.node_prop]


@pytest.mark.parametrize("masks", [MASKS[:1], 0 * MASKS], ids=["no edge", "no node"])
def test_empty_graphs(masks, tmp_path):
    fms.track_labels(masks).to_geff(tmp_path / "a.geff")
    graph, _ = read(tmp_path / "a.geff")
    assert (len(graph), len(graph.edges)) == (masks.max(), 0)


def test_only_our_own_store_is_replaced_and_only_on_request(tmp_path):
    ours, theirs, tracks = tmp_path / "a.geff", tmp_path / "b.geff", fms.track_labels(MASKS[:1])
    fms.track_labels(MASKS).to_geff(ours)
    with pytest.raises(FileExistsError, match="overwrite=True to replace"):
        tracks.to_geff(ours)
    geff.write(read(ours)[0], theirs)
    tracks.to_geff(ours, overwrite=True)
    assert len(read(ours)[0]) == 1
    zarr.open_group(ours).create_array("nodes/props/mine/values", data=np.ones(1))
    for path in (theirs, ours):
        with pytest.raises(FileExistsError, match="not an earlier result"):
            tracks.to_geff(path, overwrite=True)
    assert len(read(theirs)[0]) == 6
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.geff", "b.geff"]


def test_without_the_package_the_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "geff.core_io", None)
    with pytest.raises(ImportError, match=r"faster-meanshift\[geff\]"):
        fms.track_labels(MASKS[:1]).to_geff(tmp_path / "a.geff")
    assert not list(tmp_path.iterdir())
