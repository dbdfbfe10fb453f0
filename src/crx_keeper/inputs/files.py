"""Reads a user's file and decodes it. All such files go through this module."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from crx_keeper.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_binary(path: Path) -> Iterator[BinaryIO]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise unreadable(path, error) from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a path") from None
    with file:
        yield file


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be read: {error.strerror}")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    with open_binary(path) as file:
        try:
            data = file.read(limit_bytes + 1)
        except OSError as error:
            raise unreadable(path, error) from None
    if len(data) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes:,} bytes")
    return data


def read_text(path: Path, limit_bytes: int) -> str:
    return decode(read_bytes(path, limit_bytes), str(path))


def wide_encoding(start: bytes) -> str | None:
    """Return the kind of UTF-16 or UTF-32 that a file's first bytes show, if any."""
    marked = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
    # With no mark, UTF-16 shows as a zero byte in its first character.
    if marked is None and len(start) >= 4 and 0 in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return marked


def decode(data: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and normalise the line ends.

    A code page is never guessed, because that could change a name.
    """
    encoding = wide_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"{name}, line {line}: this is not {encoding.upper()} text: save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
