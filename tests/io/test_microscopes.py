"""ND2, CZI, LIF and Micro-Manager files, against what their libraries read whole."""

import pickle
import struct
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile

from fms._io.errors import FileError
from fms._io.formats import open_source
from fms._io.memory import TooLargeError

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "formats"
ND2, CZI, LIF = "cluster.nd2", "CD_s_1_t_3_c_2_z_5.czi", "xz-example.lif"
STACK = "181003_multi_pos_time_course_1_MMStack.ome.tif"
LIBRARIES = {ND2: "nd2", CZI: "czifile", LIF: "liffile", STACK: "tifffile"}
POSITIONS = {LIF: "xzt", STACK: "Pos1"}


def real(name):
    if not (FOLDER / name).exists():
        pytest.skip(f"needs ../shared/data/formats/{name}")
    return FOLDER / name, pytest.importorskip(LIBRARIES[name])


@pytest.mark.parametrize(
    ("name", "axes", "channel", "micrometers", "seconds"),
    [
        (ND2, "TZCYX", "FM 4-64/2% CHAPS", 0.1678, 10.65),
        (CZI, "TCZYX", "LED470", 0.09058, 60.08),
        (LIF, "TCYX", "TRITC", 0.1403, 0.53),
        (STACK, "TYX", "Default", 5.23, 5),
    ],
)
def test_real_files(name, axes, channel, micrometers, seconds):
    path, library = real(name)
    expected = library.imread(path).squeeze()
    expected = expected[:, 1] if name == STACK else expected
    with open_source(path, position=POSITIONS.get(name)) as source:
        assert (source.axes, source.channels[-1]) == (axes, channel)
        assert source.spacing["X"] == (pytest.approx(micrometers, 1e-3), "micrometer")
        assert source.spacing["T"].to("second").size == pytest.approx(seconds, 1e-3)
        np.testing.assert_array_equal(source[...], expected, strict=True)
    with pickle.loads(pickle.dumps(source)) as source:
        np.testing.assert_array_equal(source[1:, ..., 3:20:3, 5], expected[1:, ..., 3:20:3, 5])


@pytest.mark.parametrize("share", [0.0001, 0.02, 0.3, 0.6])
@pytest.mark.parametrize("name", LIBRARIES)
def test_a_truncated_file_is_refused_by_name(tmp_path, name, share):
    data = real(name)[0].read_bytes()
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    position = {LIF: "xz", STACK: "1"}.get(name)
    with (
        pytest.raises(FileError, match=name),
        open_source(tmp_path / name, position=position) as source,
    ):
        source[...]


@pytest.mark.parametrize("name", [ND2, CZI, LIF])
def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch, name):
    monkeypatch.setitem(sys.modules, LIBRARIES[name], None)
    (tmp_path / name).write_bytes(b"any")
    with pytest.raises(ImportError, match=r"faster-meanshift\[formats\]"):
        open_source(tmp_path / name)


def save_czi(path, blocks, xml):
    """Write (starts, 16-bit pixels, compression, sizes if not the pixels' own) as subblocks."""

    def segment(name, content):
        return struct.pack("<16sqq", name, len(content), len(content)) + content

    body, entries, header_bytes = b"", [], 32 + 512
    for starts, pixels, compression, sizes in blocks:
        stored = dict(zip("YX", pixels.shape, strict=True))
        entry = struct.pack("<2siqii6xi", b"DV", 1, header_bytes + len(body), 0, compression, 5)
        for axis in "XYCSM":
            size = (sizes or stored).get(axis, 1)
            entry += struct.pack(
                "<4siifi", axis.encode(), starts[axis], size, 0, stored.get(axis, 1)
            )
        data = pixels.tobytes()
        if compression:
            data = b"\3\1\1" + imagecodecs.zstd_encode(data[::2] + data[1::2])
        body += segment(
            b"ZISRAWSUBBLOCK", struct.pack("<iiq", 0, 0, len(data)) + entry.ljust(240, b"\0") + data
        )
        entries.append(entry)
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml.encode())
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    start = header_bytes + len(body)
    header = struct.pack("<ii40xiqqiq", 1, 0, 0, start + len(metadata), start, 0, 0)
    path.write_bytes(segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + body + metadata + directory)


@pytest.mark.parametrize("compression", [0, 6])
def test_a_czi_scene_is_put_together_from_its_tiles(tmp_path, compression):
    pytest.importorskip("czifile")
    scenes = np.random.default_rng(0).integers(2**16, size=(2, 2, 8, 20), dtype=np.uint16)
    blocks = []
    for scene, channel in np.ndindex(2, 2):
        plane, place = scenes[scene, channel], {"S": scene, "C": channel, "Y": -900 * scene}
        blocks += [
            (place | {"X": 500 + x, "M": x}, plane[:, x : x + 12], compression, None)
            for x in (0, 8)
        ]
        blocks.append((place | {"X": 500, "M": 99}, plane[::2, ::2], 0, {"Y": 8, "X": 20}))
    names = '<Scene Index="0" Name="A1"/><Scene Index="1" Name="B1"/>'
    xml = f"<Dimensions><S><Scenes>{names}</Scenes></S></Dimensions>"
    for tag in ("Image", "Information", "Metadata", "ImageDocument"):
        xml = f"<{tag}>{xml}</{tag}>"
    save_czi(path := tmp_path / "a.czi", blocks, xml)
    with pytest.raises(FileError, match="0 'A1', 1 'B1'"):
        open_source(path)
    with open_source(path, position="B1") as source:
        for key in (..., np.s_[1, 2:7, 1::5], np.s_[:, 3, 13:]):
            np.testing.assert_array_equal(source[key], scenes[1][key])
    far = {"S": 0, "C": 0, "M": 1, "Y": 2**30, "X": 2**30}
    save_czi(path, [blocks[0], (far, scenes[0, 0], 0, None)], xml)
    with pytest.raises(TooLargeError), open_source(path) as source:
        source[...]


def test_an_acquisition_that_was_stopped_gives_its_whole_frames(tmp_path):
    path, _ = real(STACK)
    data = bytearray(path.read_bytes())
    (index_map,) = struct.unpack_from("<I", data, 12)
    struct.pack_into("<I", data, index_map + 4, 15)  # of 20 planes
    (tmp_path / STACK).write_bytes(data)
    with pytest.warns(UserWarning, match="stopped"):
        source = open_source(tmp_path / STACK, position="1")
    np.testing.assert_array_equal(source, tifffile.imread(path)[:7, 1])


def test_garbled_display_settings_do_not_spoil_an_acquisition(tmp_path):
    path, _ = real(STACK)
    data = bytearray(path.read_bytes())
    (settings,) = struct.unpack_from("<I", data, 20)
    data[settings : settings + 12] = b"\xff" * 12
    (tmp_path / STACK).write_bytes(data)
    source = open_source(tmp_path / STACK, position="1")
    np.testing.assert_array_equal(source, tifffile.imread(path)[:, 1])
