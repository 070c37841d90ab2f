import pickle
import zipfile

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from fms._io import raw, tiff, zarr_store
from fms._io.errors import FileError
from fms._io.formats import open_source
from fms._io.images import read_image
from fms._io.memory import TooLargeError

VIDEO = np.random.default_rng(0).random((11, 5, 32, 48), np.float32)
KEYS = [
    ...,
    3,
    4,
    -1,
    np.s_[2:9:3],
    np.s_[1, :, 3:20, 17:40],
    np.s_[..., ::5, 7],
    np.s_[4:4],
    np.s_[:, 2],
]


def save_hdf5(path, array, **keywords):
    with h5py.File(path, "w") as file:
        file.create_dataset("group/data", data=array, **keywords).attrs["axes"] = "tcyx"
        file["note"] = "text is not a candidate"


def save_ome_zarr(path, array, version):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    group["0"], group["1"] = array, array[..., ::2, ::2]
    pyramid = {"axes": [{"name": n} for n in "tcyx"], "datasets": [{"path": "0"}, {"path": "1"}]}
    attributes = {"multiscales": [pyramid]}
    group.attrs.update(attributes if version == 2 else {"ome": attributes})


def save_frame_by_frame(path, array):
    with tifffile.TiffWriter(path) as writer:
        for frame in array:
            writer.write(frame)


def save_folder(path, array):
    path.mkdir()
    (path / ".t0.npy").write_text("hidden")
    (path / "notes.txt").write_text("not a frame")
    for index, frame in enumerate(array):
        with (path / (f"T{index}.NPY" if index % 2 else f"t{index}.npy")).open("wb") as file:
            np.save(file, frame)


def tiff_with(**keywords):
    return lambda path, array: tifffile.imwrite(path, array, metadata={"axes": "TCYX"}, **keywords)


FORMATS = {
    "plain.npy": (np.save, "????"),
    "fortran.npy": (lambda p, a: np.save(p, np.asfortranarray(a)), "????"),
    "big-endian.npy": (lambda p, a: np.save(p, a.astype(">f4")), "????"),
    "stored.npz": (np.savez, "????"),
    "packed.npz": (np.savez_compressed, "????"),
    "fortran.npz": (lambda p, a: np.savez(p, np.asfortranarray(a)), "????"),
    "bare.tif": (tifffile.imwrite, "????"),
    "imagej.TIF": (tiff_with(imagej=True, byteorder=">"), "TCYX"),
    "truncated-by-design.tif": (tiff_with(imagej=True, truncate=True), "TCYX"),
    "lzw.ome.tiff": (tiff_with(compression="lzw"), "TCYX"),
    "tiled.tif": (tiff_with(compression="zstd", tile=(16, 16), bigtiff=True), "TCYX"),
    "planar.tif": (
        lambda p, a: tifffile.imwrite(
            p, a, compression="zlib", photometric="minisblack", planarconfig="separate"
        ),
        "?CYX",
    ),
    "appended.tif": (save_frame_by_frame, "????"),
    "plain.h5": (save_hdf5, "TCYX"),
    "packed.hdf5": (lambda p, a: save_hdf5(p, a, chunks=(4, 5, 8, 8), compression="gzip"), "TCYX"),
    "array.zarr": (
        lambda p, a: zarr.create_array(p, data=a, dimension_names=["time", "channel", "y", "x"]),
        "TCYX",
    ),
    "ome2.zarr": (lambda p, a: save_ome_zarr(p, a, 2), "TCYX"),
    "ome3": (lambda p, a: save_ome_zarr(p, a, 3), "TCYX"),
    "folder": (save_folder, "T???"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_slices_as_numpy_does(tmp_path, monkeypatch, name):
    monkeypatch.setattr(raw, "BLOCK_BYTES", 70_000)
    save, axes = FORMATS[name]
    save(tmp_path / name, VIDEO)
    with open_source(tmp_path / name) as source:
        assert (source.shape, source.dtype, source.axes) == (VIDEO.shape, VIDEO.dtype, axes)
        np.testing.assert_array_equal(source[0], VIDEO[0], strict=True)
        np.testing.assert_array_equal(source[1], VIDEO[1], strict=True)
        for key in KEYS:
            np.testing.assert_array_equal(source[key], VIDEO[key], strict=True)
        view = source.select([3, 0, 2], "XTY", {1: 4})
    with pickle.loads(pickle.dumps(view)) as view:
        expected = VIDEO[:, 4].transpose(2, 0, 1)
        np.testing.assert_array_equal(view[5:9, 2:4], expected[5:9, 2:4])
    with open_source(tmp_path / name) as source:
        np.testing.assert_array_equal(list(source.frames()), VIDEO)


@pytest.mark.parametrize("share", [0, 0.0001, 0.3, 0.6, 0.9])
@pytest.mark.parametrize("name", [n for n in FORMATS if "." in n and not n.endswith("zarr")])
def test_a_truncated_file_is_refused_by_name(tmp_path, name, share):
    FORMATS[name][0](path := tmp_path / name, VIDEO)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(FileError, match=name), open_source(path) as source:
        source[...]


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


@pytest.mark.parametrize("name", ["objects.npy", "objects.npz", "pickle.npy", "data.pkl"])
def test_pickles_are_never_loaded(tmp_path, name):
    path = tmp_path / name
    if name.startswith("objects"):
        (np.save if name.endswith("npy") else np.savez)(path, np.array([Trap()]))
    else:
        path.write_bytes(pickle.dumps(Trap()))
    with pytest.raises(FileError, match="pickled"):
        open_source(path)


def test_a_header_that_declares_too_much_is_refused_before_reading(tmp_path):
    shape = (10**7, 10**7)
    header = {"descr": "<f4", "fortran_order": False, "shape": shape}
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "a.npy")
    for name in ("a.npy", "a.npz"):
        with pytest.raises(FileError, match=r"declares .* 400\.0 TB"):
            open_source(tmp_path / name)
    zarr.create_array(tmp_path / "a.zarr", shape=shape, dtype="f4", chunks=(64, 64))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", shape, "f4", chunks=(64, 64))
    for name in ("a.zarr", "a.h5"):
        with open_source(tmp_path / name) as source:
            assert source[:2, :3].shape == (2, 3)
            with pytest.raises(TooLargeError, match=r"needs 400\.0 TB of memory"):
                source[...]


@pytest.mark.parametrize("name", ["two.npz", "two.h5", "two.zarr", "two.ome.tif"])
def test_several_arrays_need_a_choice(tmp_path, name):
    path, arrays = tmp_path / name, {"0": VIDEO[0, 0], "1": VIDEO[1, 0]}
    if name == "two.npz":
        np.savez(path, **arrays)
    elif name == "two.h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    elif name == "two.zarr":
        zarr.save_group(path, **arrays)
    else:
        save_frame_by_frame(path, arrays.values())
    with pytest.raises(FileError, match=r"\(0, 1\); choose with --dataset"):
        open_source(path)
    with pytest.raises(FileError, match=r"no array 'x'.*0, 1"):
        open_source(path, "x")
    with open_source(path, "1") as source:
        np.testing.assert_array_equal(source, arrays["1"])


@pytest.mark.parametrize("name", ["plain.npy", "array.zarr"])
def test_a_single_array_offers_no_choice(tmp_path, name):
    FORMATS[name][0](tmp_path / name, VIDEO[:1])
    with pytest.raises(FileError, match="leave out --dataset"):
        open_source(tmp_path / name, "labels")


def test_a_result_in_a_newer_format_is_refused(tmp_path):
    np.savez(tmp_path / "result.npz", centers=np.eye(2), fms_format=2)
    with pytest.raises(FileError, match="newer format 2"):
        open_source(tmp_path / "result.npz")


def test_frames_must_form_one_sequence(tmp_path):
    with pytest.raises(FileError, match="holds no frames"):
        open_source(tmp_path)
    for name in ("t1.npy", "t2.npy", "mask1.npy"):
        np.save(tmp_path / name, np.ones((4, 4)))
    with pytest.warns(UserWarning, match=r"mask1\.npy and t1\.npy"):
        open_source(tmp_path)
    Image.new("L", (4, 4)).save(tmp_path / "preview.png")
    with pytest.raises(FileError, match="several kinds of file"):
        open_source(tmp_path)
    assert open_source(tmp_path / "t*.npy").shape == (2, 4, 4)
    np.save(tmp_path / "t10.npy", np.ones((4, 5)))
    with pytest.raises(FileError, match=r"t10\.npy has shape \(4, 5\)"):
        open_source(tmp_path / "t*.npy")


def test_frames_of_different_types_lose_nothing(tmp_path):
    np.save(tmp_path / "t1.npy", np.full(2, 3, np.uint8))
    np.save(tmp_path / "t2.npy", np.full(2, 300.5, np.float32))
    assert open_source(tmp_path)[:, 0].tolist() == [3, 300.5]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_png_keeps_its_bits_and_drops_transparency(tmp_path, dtype, channels):
    pixels = np.random.default_rng(0).integers(
        np.iinfo(dtype).max, size=(6, 7, channels), dtype=dtype
    )
    pixels[..., 3:] = np.iinfo(dtype).max * (pixels[..., 3:] % 2)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    expected = pixels[..., 0] if channels < 3 else pixels[..., :3]
    np.testing.assert_array_equal(read_image(tmp_path / "a.png"), expected, strict=True)


def test_a_palette_gives_colours_or_labels(tmp_path):
    image = Image.fromarray(np.array([[0, 1]], np.uint8))
    image.putpalette([9, 9, 9, 200, 0, 50])
    image.save(tmp_path / "a.png")
    assert read_image(tmp_path / "a.png").tolist() == [[[9, 9, 9], [200, 0, 50]]]
    assert read_image(tmp_path / "a.png", labels=True).tolist() == [[0, 1]]


def test_large_zarr_chunks_are_read_one_by_one(tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_store, "BLOCK_BYTES", 100)
    zarr.create_array(tmp_path / "a.zarr", data=VIDEO, chunks=(4, 5, 18, 30))
    for key in KEYS:
        np.testing.assert_array_equal(open_source(tmp_path / "a.zarr")[key], VIDEO[key])


def test_a_large_plane_is_decoded_only_where_it_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "BLOCK_BYTES", 100)
    FORMATS["tiled.tif"][0](path := tmp_path / "a.tif", VIDEO[:2])
    with tifffile.TiffFile(path) as file:
        last_tile = file.pages[7].dataoffsets[-1]
    with path.open("r+b") as file:
        file.seek(last_tile)
        file.write(bytes(16))
    with open_source(path) as source:
        np.testing.assert_array_equal(source[1, 2, 3:20, :30], VIDEO[1, 2, 3:20, :30])
        with pytest.raises(FileError, match="damaged"):
            source[1, 2]
