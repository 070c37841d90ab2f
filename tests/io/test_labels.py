import os

import numpy as np
import pytest
import tifffile
import zarr

from fms._io.axes import as_images
from fms._io.formats import open_source
from fms._io.labels import is_ome, write_labels
from fms._io.spacing import Step
from fms._io.zarr_labels import write_zarr_labels


@pytest.mark.parametrize(("largest", "dtype"), [(0, "u2"), (65_535, "u2"), (20_000_001, "u4")])
@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYX", "TZYX"])
def test_tiff_labels_are_exact_grey_and_carry_their_axes(tmp_path, axes, largest, dtype):
    shape = (2, 3, 5, 3)[-len(axes) :]  # a 3 is easily taken for colour
    labels = np.random.default_rng(0).integers(largest + 1, size=shape, dtype=np.int32)
    labels.flat[-1] = largest
    write_labels(tmp_path / "a.tif", iter(labels), shape, axes)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.is_imagej
        assert (file.series[0].axes, file.series[0].dtype) == (axes, dtype)
        assert [page.shape for page in file.pages] == [shape[-2:]] * (labels.size // 15)
        np.testing.assert_array_equal(file.asarray(), labels)
    assert os.listdir(tmp_path) == ["a.tif"]


def test_npy_labels_are_written_piece_by_piece(tmp_path):
    labels = np.arange(24, dtype=np.int32).reshape(2, 3, 4)
    write_labels(tmp_path / "a.NPY", iter(labels), labels.shape, "TYX")
    np.testing.assert_array_equal(np.load(tmp_path / "a.NPY"), labels, strict=True)


LABELS = np.arange(2 * 3 * 5 * 4, dtype=np.int32).reshape(2, 3, 5, 4)
SPACING = {
    "T": Step(2.5, "minute"),
    "Z": Step(2.0, "micrometer"),
    "Y": Step(0.25, "micrometer"),
    "X": Step(0.125, "micrometer"),
}


def write(path, axes="TZYX", spacing=SPACING):
    labels = LABELS[tuple(slice(None) if axis in axes else 0 for axis in "TZYX")]
    if path.suffix == ".zarr":
        path.mkdir()
        write_zarr_labels(path, [((...,), labels)], labels.shape, axes, spacing, is_ome(path))
    else:
        write_labels(path, [labels], labels.shape, axes, spacing)
    return labels


@pytest.mark.parametrize("axes", ["YX", "TYX", "TZYX"])
@pytest.mark.parametrize("name", ["a.tif", "a.OME.tiff", "a.zarr", "a.ome.zarr"])
def test_labels_keep_the_spacing(tmp_path, name, axes):
    spacing = {axis: SPACING[axis] for axis in axes}
    labels = write(tmp_path / name, axes, spacing)
    with open_source(tmp_path / name) as source:
        assert (source.axes, source.spacing) == (axes, spacing)
        np.testing.assert_array_equal(source, labels)


@pytest.mark.parametrize("spacing", [SPACING, {}])
def test_ome_tiff_is_valid_by_the_ome_model(tmp_path, spacing):
    ome_types = pytest.importorskip("ome_types")
    write(tmp_path / "a.ome.tif", spacing=spacing)
    pixels = ome_types.from_tiff(tmp_path / "a.ome.tif").images[0].pixels
    assert (pixels.size_t, pixels.size_z, pixels.size_y, pixels.size_x) == LABELS.shape
    assert pixels.physical_size_x == (0.125 if spacing else None)
    assert pixels.time_increment_unit.value == ("min" if spacing else "s")


@pytest.mark.parametrize("spacing", [SPACING, {}])
def test_ome_zarr_is_valid_by_the_ome_model(tmp_path, spacing):
    models = pytest.importorskip("ome_zarr_models.v05")
    write(tmp_path / "a.ome.zarr", spacing=spacing)
    image = models.Image.from_zarr(zarr.open_group(tmp_path / "a.ome.zarr", mode="r"))
    (scale,) = image.ome_attributes.multiscales[0].datasets[0].coordinateTransformations
    assert scale.scale == ([2.5, 2, 0.25, 0.125] if spacing else [1] * 4)


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"resolution": (8e4, 8e4), "resolutionunit": "CENTIMETER"}, Step(0.125, "micrometer")),
        ({"resolution": (72, 72), "resolutionunit": "INCH"}, None),
        ({"imagej": True}, None),
        (
            {"imagej": True, "resolution": (8, 8), "metadata": {"unit": "\\u00B5m"}},
            Step(0.125, "micrometer"),
        ),
        (
            {"imagej": True, "resolution": (8, 8), "metadata": {"unit": "microns"}},
            Step(0.125, "micrometer"),
        ),
        (
            {"ome": True, "metadata": {"PhysicalSizeX": 125, "PhysicalSizeXUnit": "nm"}},
            Step(125, "nanometer"),
        ),
    ],
)
def test_the_pixel_size_is_found_where_a_tiff_has_one(tmp_path, keywords, expected):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((5, 6), "u1"), **keywords)
    assert open_source(tmp_path / "a.tif").spacing.get("X") == expected


def test_a_level_of_a_pyramid_has_the_pyramids_spacing(tmp_path):
    write(tmp_path / "a.ome.zarr")
    assert open_source(tmp_path / "a.ome.zarr" / "0").spacing == SPACING


def test_spacing_follows_its_axis_but_a_depth_is_no_time(tmp_path):
    write(tmp_path / "a.ome.tif", "ZYX")
    source = as_images(open_source(tmp_path / "a.ome.tif"), "TXY", video=True)
    assert source.spacing == {"Y": SPACING["X"], "X": SPACING["Y"]}
