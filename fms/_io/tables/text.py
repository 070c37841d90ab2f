"""Decode a text file that may come from any system."""

import codecs
import re
import warnings
from pathlib import Path

from fms._io.errors import FileError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "mac_roman"]
_UNDECODED = re.compile("[\udc80-\udcff]")


def decode(path: Path, data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Return the text, and the encoding in which to write it back.

    A code page can only be guessed. Written back in the same one, with "surrogateescape", the
    text keeps its bytes even if the guess was wrong. Other text becomes UTF-8, with the
    byte-order mark without which Excel would garble it.
    """
    if data.startswith((b"PK\x03\x04", b"\x93NUMPY")) or data[257:262] == b"ustar":
        raise FileError(f"{path} is an archive or other binary file, not text; save it as CSV")
    encoding = encoding or _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8").removeprefix("\ufeff")
    except LookupError:
        raise FileError(f"unknown --encoding {encoding}; try utf-8, cp1252 or gbk") from None
    except UnicodeError as error:
        if encoding:
            raise FileError(f"{path} is not {encoding} ({error}); set --encoding") from None
        guess = _guess_encoding(data)
        message = f"{path} is not valid UTF-8 and was read as {guess}; if names look wrong, "
        warnings.warn(message + "set --encoding", stacklevel=1)
        return data.decode(guess, "surrogateescape"), guess
    return text, "utf-8" if text.isascii() else "utf-8-sig"


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:1000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return encoding
    return None


def _guess_encoding(data: bytes) -> str:
    text = data.decode("utf-8", "surrogateescape")
    few_stray_bytes = len(re.findall("[^\0-\x7f]", text)) > 2 * len(_UNDECODED.findall(text))
    if few_stray_bytes or data.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    # Lone accented letters are too little for a detector, and most often Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = [word for word in re.split(rb"[\s,;]", data[: 1 << 20]) if not word.isascii()]
    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
