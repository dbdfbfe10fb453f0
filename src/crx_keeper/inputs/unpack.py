"""Finds the table in a user's file, which may be zipped, gzipped or a pipe, and reads it within a limit of size."""

import gzip
import io
import lzma
import os
import shutil
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.files import open_binary, unreadable

UNZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError, UnicodeError)
"""What the standard library raises for a damaged archive."""

_ZIP_MAGIC = (b"PK\3\4", b"PK\5\6")
_GZIP_MAGIC = b"\x1f\x8b"
_OLE_MAGIC = b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {
    b"%PDF-": "a PDF: export the table as CSV or .xlsx",
    b"PAR1\x15": "a Parquet file: export the table as CSV",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it first",
    b"Rar!\x1a": "a RAR archive: unpack it first",
    b"\xfd7zXZ": "an xz archive: unpack it first",
    b"BZh91AY": "a bzip2 archive: unpack it first",
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
# A zip's table is looked for under each group of endings in turn, because a .txt beside a .csv is its notes.
_TABLE_ENDINGS = ((".csv",), (".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), (".txt",), ("",))
_MAX_NESTING = 3
_MAX_LISTED = 20
_BLOCK_BYTES = 1024 * 1024


class Source(io.RawIOBase):
    """A stream that stops at a limit, and whose errors name the user's file."""

    def __init__(self, file: IO[bytes] | gzip.GzipFile, path: Path, limit_bytes: int, packed: bool) -> None:
        self._file, self._path, self._limit_bytes, self._packed = file, path, limit_bytes, packed
        self._count = 0
        self._ahead = b""

    def check_size(self, size: int) -> None:
        if size > self._limit_bytes:
            verb = "unzips to more" if self._packed else "is larger"
            raise InputError(f"{self._path} {verb} than the limit of {self._limit_bytes:,} bytes")

    def start(self) -> bytes:
        """Return the first bytes, and leave them to be read."""
        self._ahead = self.read(16)
        return self._ahead

    def read(self, size: int = _BLOCK_BYTES) -> bytes:
        ahead, self._ahead = self._ahead[:size], self._ahead[size:]
        try:
            data = self._file.read(size - len(ahead))
        except UNZIP_ERRORS as error:
            if isinstance(error, OSError) and not self._packed:
                raise unreadable(self._path, error) from None
            raise _damaged(self._path, error) from None
        self._count += len(data)
        self.check_size(self._count)
        return ahead + data


class Text(NamedTuple):
    """A table held as text."""

    name: str
    source: Source
    share_read: Callable[[], float]


class Packed(NamedTuple):
    """A workbook. `archive` is None if it is not a zip, as an .xls file is not."""

    file: IO[bytes]
    archive: zipfile.ZipFile | None


@contextmanager
def unpack(path: Path, limit_bytes: int, member: str | None) -> Iterator[tuple[Text | Packed, str | None]]:
    """Open the table in a file. `member` may name a file in a zip, and comes back as None if it did."""
    with ExitStack() as stack:
        file = stack.enter_context(open_binary(path))
        status = os.fstat(file.fileno())
        size = status.st_size if stat.S_ISREG(status.st_mode) else 0
        source, name = Source(file, path, limit_bytes, packed=False), path.name
        source.check_size(size)
        # What the source reads, if that is a whole file on disk. An archive needs to seek.
        on_disk: IO[bytes] | None = file if size else None
        for _ in range(_MAX_NESTING):
            start = source.start()
            if start.startswith(_GZIP_MAGIC):
                if on_disk:
                    _check_gzip_size(on_disk, path, limit_bytes)
                inner = stack.enter_context(gzip.GzipFile(fileobj=source))
                source, name = Source(inner, path, limit_bytes, packed=True), name.removesuffix(".gz")
            elif start.startswith((*_ZIP_MAGIC, _OLE_MAGIC)):
                if on_disk is None:
                    on_disk = _copy_on_disk(source, path, stack)
                archive = None if start.startswith(_OLE_MAGIC) else stack.enter_context(_zip(on_disk, path))
                if archive is None or _WORKBOOK_PARTS.intersection(archive.namelist()):
                    yield Packed(on_disk, archive), member
                    return
                entry, member = _table_in(archive, path, member)
                source = Source(stack.enter_context(_open(archive, entry, path)), path, limit_bytes, True)
                source.check_size(entry.file_size)
                name = PurePosixPath(entry.filename).name
            else:
                for magic, what in _OTHER_FORMATS.items():
                    if start.startswith(magic):
                        raise InputError(f"{path} is {what}")
                yield Text(name, source, lambda: min(file.tell() / size, 1.0) if size else 0.0), member
                return
            on_disk = None
        raise InputError(f"{path} has archives inside archives: unpack it first")


def _copy_on_disk(source: Source, path: Path, stack: ExitStack) -> IO[bytes]:
    try:
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 - the stack closes it
        shutil.copyfileobj(source, copy)
    except OSError as error:
        raise InputError(f"{path} cannot be unpacked to a temporary file: {error.strerror}") from None
    return copy


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} cannot be unzipped, and may be cut short or damaged: {error}")


def _check_gzip_size(file: IO[bytes], path: Path, limit_bytes: int) -> None:
    position = file.tell()
    file.seek(max(file.seek(0, os.SEEK_END) - 4, 0))
    stated = int.from_bytes(file.read(4), "little")
    file.seek(position)
    # The size is in the last bytes, so a file that is cut short states any size.
    if stated > limit_bytes:
        raise InputError(f"{path} is cut short, or unzips to more than the limit of {limit_bytes:,} bytes")


def _zip(file: IO[bytes], path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(file)
    except (*UNZIP_ERRORS, ValueError) as error:
        raise _damaged(path, error) from None


def _open(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, path: Path) -> IO[bytes]:
    if entry.flag_bits & 1:
        raise InputError(f"{path} has a password: unzip it first")
    try:
        return archive.open(entry)
    except (*UNZIP_ERRORS, ValueError) as error:
        raise _damaged(path, error) from None


def _table_in(archive: zipfile.ZipFile, path: Path, member: str | None) -> tuple[zipfile.ZipInfo, str | None]:
    """Return the zip's table, and `member` unless that chose it."""
    entries = [
        entry
        for entry in archive.infolist()
        if not entry.filename.endswith(("/", ".DS_Store")) and not entry.filename.startswith("__MACOSX/")
    ]
    for entry in entries:
        if member is not None and entry.filename.casefold() == member.casefold():
            return entry, None
    for endings in _TABLE_ENDINGS:
        tables = [entry for entry in entries if entry.filename.lower().endswith(endings)]
        if len(tables) == 1:
            return tables[0], member
        if tables:
            names = ", ".join(repr(entry.filename) for entry in tables[:_MAX_LISTED])
            more = f" and {len(tables) - _MAX_LISTED:,} more" if len(tables) > _MAX_LISTED else ""
            raise InputError(f"{path} holds several files: set sheet to one of {names}{more}")
    raise InputError(f"{path} is empty")
