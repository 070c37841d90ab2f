"""Open a table of any kind, compressed or not."""

import bz2
import gzip
import lzma
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from fms._io.errors import FileError, import_for, reading
from fms._io.folders import COMPRESSED_SUFFIXES, PARQUET_SUFFIXES, unpacked_name
from fms._io.memory import check_fits
from fms._io.tables.delimited import DelimitedTable
from fms._io.tables.layout import find_layout
from fms._io.tables.table import Progress, Table
from fms._io.tables.text import decode

_TEXT = (".csv", ".tsv", ".txt", ".tab", ".xyz", ".pts", ".dat", ".asc")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".numbers")
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_ZSTANDARD, _ZIP, _OLD_OFFICE = b"\x28\xb5\x2f\xfd", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MEMORY_PER_BYTE = 5
_BLOCK_BYTES = 16 << 20
_CURE = "save the numbers as .npy or Zarr"


def is_table(path: Path) -> bool:
    suffix = unpacked_name(path).suffix.lower()
    is_unnamed = not suffix and path.suffix.lower() in COMPRESSED_SUFFIXES
    return is_unnamed or suffix in (*_TEXT, *_WORKBOOKS, *PARQUET_SUFFIXES)


def output_suffix(path: Path) -> str:
    """Return that of the table to write for this one."""
    suffix = unpacked_name(path).suffix.lower()
    if suffix in PARQUET_SUFFIXES:
        return ".parquet"
    return ".tsv" if suffix in _TEXT and suffix != ".csv" else ".csv"


def open_table(
    path: Path,
    progress: Progress,
    sheet: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
) -> Table:
    """Go by the content, because files get renamed: ImageJ's .xls is text."""
    start = b"PAR1"
    if not (path.is_dir() and path.suffix.lower() in PARQUET_SUFFIXES):
        with path.open("rb") as file:
            start = file.read(8)
    is_workbook = _is_workbook(path, start)
    if sheet is not None and not is_workbook:
        raise FileError("--dataset is for arrays and workbooks; for a table, use --columns")
    if start.startswith(b"PAR1") or path.suffix.lower() in PARQUET_SUFFIXES:
        if (encoding, header, decimal) != (None, None, None):
            raise FileError("--header, --decimal and --encoding are for text, not for Parquet")
        import_for(path, "pyarrow", "cli")
        from fms._io.tables.parquet import ParquetTable

        return ParquetTable(path, progress)
    if is_workbook:
        from fms._io.tables.workbooks import sheet_as_text

        text, stored = sheet_as_text(path, sheet, progress), b""
        output_encoding = "utf-8" if text.isascii() else "utf-8-sig"
    else:
        text, output_encoding = decode(path, stored := _content(path, start), encoding)
    layout = find_layout(path, text, header, decimal, "\t" if is_workbook else None)
    return DelimitedTable(path, text, output_encoding, layout, decimal, stored)


def _is_workbook(path: Path, start: bytes) -> bool:
    if start.startswith(_ZIP) and zipfile.is_zipfile(path):
        with reading(path), zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return True
        is_foreign = path.suffix.lower() in _WORKBOOKS
    else:
        is_foreign = start.startswith(_OLD_OFFICE)
    if is_foreign:
        raise FileError(
            f"{path} is a workbook in another format than .xlsx, or has a password; "
            "save it as CSV or as a plain .xlsx"
        )
    return False


def _content(path: Path, start: bytes) -> bytes:
    size = path.stat().st_size
    check_fits(_MEMORY_PER_BYTE * size, str(path), _CURE)
    with reading(path), ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        if (stream := _unpacking(path, file, start, stack)) is None:
            return file.read()
        blocks: list[bytes] = []
        while block := stream.read(_BLOCK_BYTES):
            blocks.append(block)
            # How much has come of the part that is read tells how much there will be.
            expected = sum(map(len, blocks)) * size // file.tell()
            check_fits(_MEMORY_PER_BYTE * expected, f"{path}, once unpacked,", _CURE)
    return b"".join(blocks)


def _unpacking(path: Path, file: IO[bytes], start: bytes, stack: ExitStack) -> Any:
    for signature, opener in _OPENERS.items():
        if start.startswith(signature):
            return stack.enter_context(opener(file))
    if start.startswith(_ZSTANDARD):
        return stack.enter_context(import_for(path, "pyarrow", "cli").input_stream(file, "zstd"))
    if not start.startswith(_ZIP):
        return None
    archive = stack.enter_context(zipfile.ZipFile(file))
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not Path(member.filename).name.startswith(".")
    ]
    if len(members) != 1 or members[0].flag_bits & 1:
        raise FileError(f"{path} holds {len(members)} files, or has a password; unpack it first")
    check_fits(_MEMORY_PER_BYTE * members[0].file_size, f"{path}, once unpacked,", _CURE)
    return stack.enter_context(archive.open(members[0]))
