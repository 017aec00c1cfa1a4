"""Text files as people, Windows and spreadsheets save them."""

import codecs
import re
import unicodedata
from pathlib import Path

from cfml.support.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u3000", " ")
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width ASCII
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a")
)
_CURLY = re.compile(r"(?<!\w)[\u201c\u201d]([^\u201c\u201d\n]*)\u201d(?!\w)")
"""Typographic quotes count only in a pair around a cell. A byte of another code page can look like one."""


def check_size(path: Path, limit: int) -> None:
    if not path.is_file():
        raise InputError(f"{path} is a folder; name a file" if path.is_dir() else f"there is no file {path}")
    if path.stat().st_size > limit:
        raise InputError(f"{path} is over the maximum of {limit / 1e6:,.0f} MB for this kind of file; split it")


def read_text(path: Path, limit: int) -> str:
    check_size(path, limit)
    return decode(path.read_bytes(), path)


def decode(content: bytes, path: Path) -> str:
    """A file's text, with plain line ends, minus signs and spaces."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.count(0) > len(content) // 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8" and b"\0" not in content and not content.decode(errors="ignore").isascii():
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: the encoding is mixed or unknown; save it as UTF-8") from None
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn(f"{path} is not Unicode, so it was read as Windows-1252; save it as UTF-8 if names look wrong")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; check that its extension is right")
    return tidy(text).replace("\r\n", "\n").replace("\r", "\n")


def tidy(text: str) -> str:
    if text.isascii():
        return text.replace("\x1a", "")
    return unicodedata.normalize("NFC", _CURLY.sub(r'"\1"', text).translate(_LOOKALIKES))


def printable(name: str) -> str:
    """A user's name with nothing in it that a terminal would act on."""
    return "".join(character if character.isprintable() else "\ufffd" for character in name)
