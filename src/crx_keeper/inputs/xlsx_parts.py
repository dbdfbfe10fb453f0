"""Reads the XML parts of an .xlsx file piece by piece, within limits that stop a zip bomb or an XML bomb."""

import posixpath
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NoReturn
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser
from xml.parsers import expat

from crx_keeper.errors import InputError

TRUE = ("1", "true")
MAX_TAB_BYTES = 2 * 1024 * 1024 * 1024
MAX_PART_BYTES = 256 * 1024 * 1024
# No more than this is held as a tree: a row, a string, or a part that is read whole.
_MAX_HELD_BYTES = 16 * 1024 * 1024
# The emptiest real tabs unzip to about 50 times their size.
_MAX_RATIO = 200
_BLOCK_BYTES = 64 * 1024


def local_name(tag: str) -> str:
    """Drop the namespace, which differs between ordinary and strict files."""
    return tag.rpartition("}")[2]


class Parts:
    """The files inside one workbook."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive, self._path = archive, path
        self._entries = {entry.filename.replace("\\", "/").lower(): entry for entry in archive.infolist()}

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._entries

    def size(self, name: str) -> int:
        return self._entries[name.lower()].file_size

    def blocks(self, name: str, limit_bytes: int) -> Iterator[bytes]:
        """Yield a part's bytes. `zipfile` gives no more than the stated size, so checking that is enough."""
        if name not in self:
            raise ValueError(f"it has no {name}")
        entry = self._entries[name.lower()]
        if entry.file_size > limit_bytes:
            self._refuse(f"{name} unzips to more than the limit of {limit_bytes:,} bytes")
        if entry.file_size > max(_MAX_HELD_BYTES, entry.compress_size * _MAX_RATIO):
            self._refuse(f"{name} unzips to more than the limit of {_MAX_RATIO} times its size")
        with self._archive.open(entry) as file:
            while block := file.read(_BLOCK_BYTES):
                yield block

    def whole(self, name: str) -> Element:
        *_, (root, _size) = self._grow(name, _MAX_HELD_BYTES, bytes)
        return root

    def children(
        self, name: str, parent: str, limit_bytes: int, rewrite: Callable[[bytes], bytes] = bytes
    ) -> Iterator[tuple[list[Element], int]]:
        """Yield the children of the root, or of a child of it, a few at a time, with the count of bytes read."""
        holder, last_yield = None, 0
        for root, size in self._grow(name, limit_bytes, rewrite):
            if holder is None:
                holder = next((each for each in (root, *root) if local_name(each.tag) == parent), None)
            if holder is not None:
                has_ended = size == self.size(name) or (holder is not root and holder is not root[-1])
                # The last child may be only partly parsed.
                done = holder[:] if has_ended else holder[:-1]
                del holder[: len(done)]
                if done:
                    last_yield = size
                    yield done, size
                if has_ended and size < self.size(name):
                    return  # `blocks` is the way to what follows
            if size - last_yield > _MAX_HELD_BYTES:
                self._refuse(f"{name} has an item larger than the limit of {_MAX_HELD_BYTES:,} bytes")

    def links(self, name: str) -> dict[str, tuple[str, str]]:
        """Return the kind and the name of each part that this one refers to, by the reference's id."""
        folder, base = posixpath.split(name)
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join("/", folder, unquote(link.attrib["Target"]))).lstrip("/"),
            )
            for link in self.whole(posixpath.join(folder, "_rels", f"{base}.rels"))
        }

    def _grow(
        self, name: str, limit_bytes: int, rewrite: Callable[[bytes], bytes]
    ) -> Iterator[tuple[Element, int]]:
        """Yield the part's root as it grows. Building the tree in C is much faster than handling each tag."""
        builder = TreeBuilder()
        top = builder.start("top", {})
        parser, size = XMLParser(target=builder), 0
        # Entities can expand without limit, and no spreadsheet writes them. They come before the root.
        guard = expat.ParserCreate()
        guard.StartDoctypeDeclHandler = lambda *_: self._refuse(f"{name} has a DOCTYPE, as no workbook does")
        for block in self.blocks(name, limit_bytes):
            size += len(block)
            if not len(top):
                if size > _BLOCK_BYTES:
                    break
                guard.Parse(block)
            parser.feed(rewrite(block))
            if size == self.size(name):
                parser.close()
            if len(top):
                yield top[0], size
        if not len(top) or size != self.size(name):
            raise ValueError(f"{name} is not whole")

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self._path}: {cause}")
