"""Channels, palettes, positions and masks, as Fiji, ilastik and other programs store them."""

import json
import pickle
import sys

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from fms._io.axes import as_images, as_points
from fms._io.errors import FileError
from fms._io.formats import open_source
from fms._io.images import read_image
from fms._io.masks import as_labels, as_mask

STACK = np.random.default_rng(0).integers(256, size=(4, 20, 24), dtype=np.uint8)
GREY, COLOUR = STACK[0], np.moveaxis(STACK[:3], 0, -1)
OPAQUE = np.full_like(GREY, 255)
MASK = np.tri(20, 24, -5, np.uint8)
NAMES = ["Cy5", "488", "FITC", "DAPI"]
RAMP = np.arange(256, dtype=np.uint16) * 257


def tiff(array, **keywords):
    return lambda path: tifffile.imwrite(path, array, **keywords)


def picture(array, change=lambda image: image):
    return lambda path: change(Image.fromarray(array)).save(path)


def ilastik(array, axes):
    def save(path):
        with h5py.File(path, "w") as file:
            tags = json.dumps({"axes": [{"key": key} for key in axes]})
            file.create_dataset("exported_data", data=array).attrs["axistags"] = tags

    return save


def ome_zarr(group, array, axes, **more):
    group["0"] = array
    pyramid = {"axes": [{"name": name} for name in axes], "datasets": [{"path": "0"}]}
    group.attrs.update({"multiscales": [pyramid], **more})


def omero(path):
    channels = [{"label": name} for name in NAMES]
    ome_zarr(
        zarr.open_group(path, mode="w", zarr_format=2), STACK, "cyx", omero={"channels": channels}
    )


NAMED = {
    "a.ome.tif": tiff(
        STACK, photometric="minisblack", metadata={"axes": "CYX", "Channel": {"Name": NAMES}}
    ),
    "fiji.tif": tiff(STACK, imagej=True, metadata={"axes": "CYX", "Labels": NAMES}),
    "a.zarr": omero,
}


@pytest.mark.parametrize("name", NAMED)
def test_a_channel_is_chosen_by_index_or_name_and_never_dropped(tmp_path, name):
    NAMED[name](path := tmp_path / name)
    for channel, index in (("3", 3), ("dapi", 3), ("488", 1), ("0", 0)):
        np.testing.assert_array_equal(read_image(path, channel=channel), STACK[index])
    with pytest.raises(FileError, match=r"no channel 'Cy'.*0 'Cy5', 1 '488'"):
        read_image(path, channel="Cy")
    with pytest.warns(UserWarning, match=r"averaged.*--channel .*3 'DAPI'"):
        view = as_images(open_source(path), None, video=False)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(view)), STACK.mean(0))


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("planes.tif", tiff(STACK[:3], imagej=True, metadata={"axes": "CYX"})),
        ("samples.tif", tiff(COLOUR, photometric="minisblack", planarconfig="contig")),
        ("extra.tif", tiff(np.dstack(STACK), photometric="rgb", extrasamples=["unspecified"])),
        ("false-alpha.tif", tiff(STACK, photometric="rgb", planarconfig="separate")),
        ("deep.npy", lambda path: np.save(path, COLOUR.astype("u2"))),
        ("four.npy", lambda path: np.save(path, np.dstack(STACK))),
    ],
)
def test_channels_that_may_be_stains_are_pointed_out(tmp_path, name, save):
    save(tmp_path / name)
    with pytest.warns(UserWarning, match="--channel"):
        read_image(tmp_path / name)
    np.testing.assert_array_equal(read_image(tmp_path / name, channel="2"), STACK[2])


def test_stains_merged_as_rgb_are_pointed_out_but_one_tinted_stain_is_not(tmp_path):
    blue, noise = 200 * MASK, STACK[1] // 32
    picture(np.dstack([noise, blue // 2, blue]))(tmp_path / "a.png")
    read_image(tmp_path / "a.png")
    picture(np.dstack([noise, blue[::-1, ::-1], blue]))(tmp_path / "a.png")
    with pytest.warns(UserWarning, match="averaged.*--channel.*2 'blue'"):
        read_image(tmp_path / "a.png")


def test_a_stain_in_the_alpha_of_a_png_is_pointed_out(tmp_path):
    picture(np.dstack(STACK))(tmp_path / "a.png")
    with pytest.warns(UserWarning, match="fourth channel .* as TIFF"):
        np.testing.assert_array_equal(read_image(tmp_path / "a.png"), COLOUR)


def test_two_channels_need_a_choice_and_one_has_none(tmp_path):
    np.save(path := tmp_path / "a.npy", STACK[:2])
    with pytest.raises(FileError, match=r"2 channels.*--channel \(0, 1\)"):
        as_images(open_source(path), "CYX", video=False)
    np.testing.assert_array_equal(read_image(path, channel="1"), STACK[1])
    np.save(path, GREY)
    with pytest.raises(FileError, match="has one channel"):
        read_image(path, channel="1")


QUANTIZED = Image.fromarray(COLOUR).quantize(64)
IMAGES = {
    "rgb.tif": (tiff(COLOUR), COLOUR),
    "planar.tif": (tiff(STACK[:3], photometric="rgb", planarconfig="separate"), COLOUR),
    "rgba.tif": (picture(np.dstack([COLOUR, OPAQUE * MASK])), COLOUR),
    "rgb.npy": (lambda path: np.save(path, COLOUR), COLOUR),
    "rgb.h5": (ilastik(COLOUR, "yxc"), COLOUR),
    "rgb.bmp": (picture(COLOUR), COLOUR),
    "palette.tif": (QUANTIZED.save, np.array(QUANTIZED.convert("RGB"))),
    "grey-alpha.tif": (picture(np.dstack([GREY, OPAQUE])), GREY),
    "grey.h5": (ilastik(GREY.T[None, ..., None], "zxyc"), GREY),
    "grey.bmp": (picture(GREY), GREY),
    "flat.jpg": (picture(OPAQUE), OPAQUE),
    "one-bit.tif": (tiff(MASK > 0), MASK),
    "green-table.tif": (tiff(GREY, colormap=np.outer([0, 1, 0], RAMP).astype("u2")), GREY),
    "fiji-table.tif": (tiff(GREY, imagej=True, colormap=np.array([RAMP[::-1]] * 3)), GREY),
    "fiji-inverted.tif": (
        tiff(GREY, description="ImageJ=1.54f\n", photometric="miniswhite", metadata=None),
        GREY,
    ),
}


@pytest.mark.parametrize("name", IMAGES)
def test_an_image_in_any_usual_form_gives_its_pixels(tmp_path, name):
    save, expected = IMAGES[name]
    save(tmp_path / name)
    view = as_images(open_source(tmp_path / name), None, video=False)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(view))[2:, ::3], expected[2:, ::3])


def test_a_tiff_in_which_zero_is_white_is_inverted_aloud(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", 255 - GREY, photometric="miniswhite")
    with pytest.warns(UserWarning, match="0 is white"):
        np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), GREY, strict=True)


def with_palette(*colours):
    def change(image):
        image.putpalette(colours)
        return image

    return change


MASKS = {
    "plain.npy": lambda path: np.save(path, MASK),
    "batch.npy": lambda path: np.save(path, MASK[None, ..., None]),
    "rgb.npy": lambda path: np.save(path, np.dstack([MASK] * 3)),
    "float-rgb.npy": lambda path: np.save(path, np.dstack([MASK] * 3).astype(float)),
    "deep-rgb.tif": tiff(np.dstack([MASK] * 3).astype("u2")),
    "yxc.h5": ilastik(MASK[..., None], "yxc"),
    "txyzc.h5": ilastik(MASK.T[None, ..., None, None], "txyzc"),
    "one-bit.png": picture(MASK > 0),
    "one-bit.tif": tiff(MASK > 0),
    "fiji.tif": tiff(MASK * 255, photometric="miniswhite"),
    "blue.png": picture(np.dstack([0 * MASK, 0 * MASK, MASK])),
    "blue.tif": tiff(np.dstack([0 * MASK, 0 * MASK, MASK])),
    "painted.png": picture(np.dstack([OPAQUE] * 3 + [MASK * 255])),
    "palette.png": picture(MASK, with_palette(68, 1, 84, 253, 231, 37)),
    "palette.tif": picture(MASK, with_palette(68, 1, 84, 253, 231, 37)),
    "white-first.gif": picture(1 - MASK, with_palette(255, 255, 255, 0, 0, 0)),
    "white-first.tif": picture(1 - MASK, with_palette(255, 255, 255, 0, 0, 0)),
    "fiji.png": picture(MASK * 255, with_palette(*np.arange(256)[::-1].repeat(3).tolist())),
}


@pytest.mark.parametrize("name", MASKS)
def test_a_mask_in_any_usual_form_marks_the_same_pixels(tmp_path, name):
    MASKS[name](tmp_path / name)
    with open_source(tmp_path / name, labels=True) as stored:
        for axes, shape in (("YX", (20, 24)), ("TYX", (5, 20, 24))):
            mask = pickle.loads(pickle.dumps(as_mask(stored, axes, shape)))
            np.testing.assert_array_equal(mask[...] != 0, MASK)
    np.testing.assert_array_equal(read_image(tmp_path / name, labels=True) != 0, MASK)


def test_a_probability_for_each_class_is_no_mask(tmp_path):
    np.save(tmp_path / "a.npy", COLOUR / 255)
    with pytest.raises(FileError, match="not as probabilities"):
        read_image(tmp_path / "a.npy", labels=True)


def test_a_masks_own_axes_count_also_where_the_shape_fits_either_way(tmp_path):
    ilastik(MASK[:, :20].T, "xy")(path := tmp_path / "a.h5")
    np.testing.assert_array_equal(as_mask(open_source(path), "YX", (20, 20)), MASK[:, :20])
    ilastik(np.dstack([MASK, 1 - MASK]).astype("f4"), "yxc")(path := tmp_path / "b.h5")
    with pytest.raises(FileError, match=r"2 channels.*probabilities"):
        as_mask(open_source(path), "YX", (20, 24))


def test_a_plain_stack_of_fiji_is_the_masks_of_a_video(tmp_path):
    tifffile.imwrite(
        path := tmp_path / "a.tif", STACK.astype("f4"), imagej=True, metadata={"axes": "ZYX"}
    )
    np.testing.assert_array_equal(as_mask(open_source(path), "TYX", STACK.shape), STACK)
    labels = as_labels(open_source(path), None, video=True)
    assert labels.axes == "TYX"
    np.testing.assert_array_equal(labels, STACK.astype("i8"), strict=True)
    np.save(path := tmp_path / "a.npy", STACK / 2)
    with pytest.raises(FileError, match="fractions"):
        as_labels(open_source(path), None, video=True)[...]


def test_each_colour_of_a_painted_mask_is_a_label(tmp_path):
    picture(np.array([[[0, 0, 0], [9, 9, 9], [9, 0, 0], [0, 9, 0]]], np.uint8))(tmp_path / "a.png")
    labels = read_image(tmp_path / "a.png", labels=True)[0].tolist()
    assert (labels[:2], len(set(labels))) == ([0, 9], 4)


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg", "a.h5"])
def test_a_grey_image_is_no_table_of_points(tmp_path, name):
    (ilastik(GREY, "yx") if name == "a.h5" else picture(GREY))(tmp_path / name)
    with pytest.raises(FileError, match=r"grey image.*--axes XC"):
        as_points(open_source(tmp_path / name), None)
    assert as_points(open_source(tmp_path / name), "XC").shape == GREY.shape


def series(path):
    with tifffile.TiffWriter(path) as writer:
        for index, plane in enumerate(STACK):
            writer.write(plane, metadata={"Name": f"well {index}"})


def bioformats2raw(path):
    root = zarr.open_group(path, mode="w", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    for index, plane in enumerate(STACK):
        ome_zarr(root.create_group(str(index)), plane[None, None, None], "tczyx")
    root.create_group("OME")
    images = "".join(f'<Image Name="well {index}"/>' for index in range(4))
    (path / "OME" / "METADATA.ome.xml").write_text(f'<OME xmlns="ome">{images}</OME>')


def plate(path):
    root = zarr.open_group(
        path, mode="w", attributes={"ome": {"plate": {"wells": [{"path": "A/1"}]}}}
    )
    fields = [{"path": str(index)} for index in range(4)]
    well = root.create_group("A").create_group(
        "1", attributes={"ome": {"well": {"images": fields}}}
    )
    for index, plane in enumerate(STACK):
        ome_zarr(well.create_group(str(index)), plane, "yx")


@pytest.mark.parametrize(
    ("name", "save", "third"),
    [
        ("stack.tif", tiff(STACK, photometric="minisblack", metadata={"axes": "RYX"}), "2"),
        ("series.ome.tif", series, "Well 2"),
        ("converted.zarr", bioformats2raw, "well 2"),
        ("plate.zarr", plate, "A/1/2"),
    ],
)
def test_a_stage_position_is_chosen_by_index_or_name(tmp_path, name, save, third):
    save(path := tmp_path / name)
    with pytest.raises(FileError, match="--position"):
        open_source(path)
    with pytest.raises(FileError, match="no position '4'"):
        open_source(path, position="4")
    for position in ("2", third):
        with open_source(path, position=position) as source:
            view = pickle.loads(pickle.dumps(as_images(source, None, video=False)))
        np.testing.assert_array_equal(view, STACK[2])


def test_axes_may_name_the_positions_or_take_one_plane(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK, imagej=True, metadata={"axes": "ZYX"})
    with pytest.raises(FileError, match="--axes PYX --position N"):
        read_image(path)
    with pytest.raises(FileError, match="has one stage position"):
        open_source(path, position="1")
    source = open_source(path, position="1", axes="pyx")
    np.testing.assert_array_equal(as_images(source, "pyx", video=False), STACK[1])


def test_a_plane_is_not_offered_once_the_position_is_taken(tmp_path):
    volumes = np.stack([STACK] * 2)
    tiff(volumes, photometric="minisblack", metadata={"axes": "RZYX"})(tmp_path / "a.tif")
    with pytest.raises(FileError, match="save one plane"):
        as_images(open_source(tmp_path / "a.tif", position="1"), None, video=False)


def test_an_hdf5_file_that_is_sound_is_not_called_damaged(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("packed", (4, 4), "f4", compression=32999, allow_unknown_filter=True)
        file["link"] = h5py.ExternalLink("gone.h5", "/data")
        layout = h5py.VirtualLayout((4, 4), "f4")
        layout[:] = h5py.VirtualSource("part.h5", "data", (4, 4))
        file.create_virtual_dataset("virtual", layout)
    for dataset, cause in (("packed", "hdf5plugin"), ("link", "gone.h5"), ("virtual", "part.h5")):
        with pytest.raises(FileError, match=cause) as error:
            open_source(path, dataset)
        assert "damaged" not in str(error.value).replace(str(tmp_path), "")
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["data"] = np.eye(4, dtype="f4")
    with open_source(path, "virtual") as source:
        assert source.files == [path, tmp_path / "part.h5"]


@pytest.mark.skipif(sys.platform == "win32", reason="HDF5 locks files with flock")
def test_an_hdf5_file_that_another_program_writes_is_called_locked(tmp_path):
    import fcntl

    ilastik(GREY, "yx")(path := tmp_path / "a.h5")
    with path.open("rb") as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        with pytest.raises(FileError, match="another program has it open"):
            open_source(path)
