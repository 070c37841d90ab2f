from pathlib import Path

import numpy as np
import pytest

from fms._io.axes import as_embeddings, as_images, as_points
from fms._io.errors import FileError
from fms._io.source import Source


def source(shape, axes="", dtype="f4"):
    array = np.arange(np.prod(shape)).reshape(shape).astype(dtype)
    return Source(Path("in"), shape, dtype, array.__getitem__, axes=axes)


@pytest.mark.parametrize(
    ("shape", "stored", "given", "video", "axes", "expected"),
    [
        ((8, 20, 30), "", None, False, "CYX", (8, 20, 30)),
        ((20, 30, 8), "", None, False, "CYX", (8, 20, 30)),
        ((1, 8, 20, 30), "", None, False, "CYX", (8, 20, 30)),
        ((9, 9, 9), "", "yxc", False, "CYX", (9, 9, 9)),
        ((2, 8, 20, 30), "ZCYX", None, False, "CZYX", (8, 2, 20, 30)),
        ((2, 8, 20, 30), "ZCYX", "TCYX", False, "TCYX", (2, 8, 20, 30)),
        ((1, 8, 1, 20, 30), "TCZYX", None, False, "CYX", (8, 20, 30)),
        ((1, 8, 1, 20, 30), "TCZYX", None, True, "TCYX", (1, 8, 20, 30)),
        ((40, 20, 30, 8), "", None, True, "TCYX", (40, 8, 20, 30)),
        ((2, 1, 8, 20, 30), "T????", None, True, "TCYX", (2, 8, 20, 30)),
        ((2, 3, 8, 20, 30), "T????", "ZCYX", True, "TCZYX", (2, 8, 3, 20, 30)),
        ((2, 3, 20, 30), "?CYX", None, True, "TCYX", (2, 3, 20, 30)),
    ],
)
def test_embeddings_are_put_in_order(shape, stored, given, video, axes, expected):
    view = as_embeddings(source(shape, stored), given, video=video)
    assert (view.axes, view.shape) == (axes, expected)


def test_the_values_follow_their_axes():
    stored = source((2, 3, 4, 5), "XZCY")
    view = as_embeddings(stored, None, video=False)
    np.testing.assert_array_equal(view, stored[...].transpose(2, 1, 3, 0))


@pytest.mark.parametrize(
    ("stored", "given", "video", "message"),
    [
        (source((9, 9, 9)), None, False, "--axes CYX or --axes YXC"),
        (source((4, 8, 20, 30)), None, False, "--axes CZYX or --axes ZCYX"),
        (source((2, 4, 8, 20, 30)), None, True, "--axes TCZYX or --axes TZCYX"),
        (source((2, 8, 20, 30), "ZCYX"), None, True, "no T axis.*--axes"),
        (source((8, 20, 30)), "CY", False, "names 2 axes"),
        (source((8, 20, 30)), "CXX", False, "its own letter"),
        (source((8, 0, 30)), None, False, "no pixels"),
        (source((20, 30)), None, False, "--model nuclei"),
        (source((20, 30, 3), "YXC", "u1"), None, False, "--model nuclei"),
        (source((5, 20, 30), "", "u2"), None, True, "--model nuclei"),
        (source((5, 20, 30), "TYX"), None, True, "--model nuclei"),
        (source((16, 20, 30), "ZYX"), None, False, "--model nuclei.*--axes"),
    ],
)
def test_what_is_not_clearly_an_embedding_names_the_flag(stored, given, video, message):
    with pytest.raises(FileError, match=message):
        as_embeddings(stored, given, video=video)


@pytest.mark.parametrize(
    ("shape", "stored", "video", "axes"),
    [
        ((20, 30), "", False, "YX"),
        ((20, 30, 1), "", False, "YX"),
        ((20, 30, 3), "", False, "YXC"),
        ((5, 20, 30), "", True, "TYX"),
        ((5, 20, 30, 3), "?YXC", True, "TYXC"),
        ((5, 1, 1, 20, 30), "TCZYX", True, "TYX"),
    ],
)
def test_images_are_put_in_order(shape, stored, video, axes):
    assert as_images(source(shape, stored, "u1"), None, video=video).axes == axes


@pytest.mark.parametrize(
    ("shape", "stored", "video", "message"),
    [
        ((5, 20, 30), "", False, "--axes TYX"),
        ((5, 20, 30), "ZYX", True, "T in place of Z"),
        ((5, 20, 30), "CYX", False, "5 channels"),
        ((20, 30, 3), "", True, "--axes"),
    ],
)
def test_unclear_images_name_the_flag(shape, stored, video, message):
    with pytest.raises(FileError, match=message):
        as_images(source(shape, stored), None, video=video)


@pytest.mark.parametrize(
    ("shape", "stored", "given", "expected"),
    [
        ((7,), "", None, (7,)),
        ((0, 3), "", None, (0, 3)),
        ((7, 1), "YX", None, (7, 1)),
        ((1, 7), "", None, (1, 7)),
        ((3, 7), "", "CX", (7, 3)),
        ((4, 20, 30), "", None, (20, 30, 4)),
        ((2, 50, 3), "T??", None, (2, 50, 3)),
    ],
)
def test_points_have_their_features_last(shape, stored, given, expected):
    assert as_points(source(shape, stored), given).shape == expected
