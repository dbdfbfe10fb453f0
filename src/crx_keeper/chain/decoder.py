"""Logs to events. Every field has a fixed size, so a log is one row of words and needs no ABI library."""

import sys
from collections.abc import Callable, Iterator, Mapping
from struct import Struct as Layout
from types import ModuleType
from typing import Any, NamedTuple, get_type_hints

from crx_keeper.chain.abi import Entry, signature_hash, word_text
from crx_keeper.chain.rpc import Malformed
from crx_keeper.chain.wire import Log

Words = Iterator[bytes]
Reader = Callable[[Words], Any]

_WORDS: dict[str, Reader] = {
    "uint256": lambda words: int.from_bytes(next(words)),
    "int256": lambda words: int.from_bytes(next(words), signed=True),
    "bool": lambda words: any(next(words)),
    # Interned, because a dealer's address is in half of the book.
    "address": lambda words: sys.intern("0x" + next(words)[12:].hex()),
    "bytes32": next,
}


class _Kind(NamedTuple):
    read: Reader
    topics: int
    layout: Layout


def _record(fields: list[Entry], record: type) -> tuple[Reader, int]:
    hints = get_type_hints(record)
    if list(hints) != [field["name"] for field in fields]:
        raise TypeError(f"{record.__name__} does not have the contract's fields, in its order")
    parts = [_field(field, field["type"], hints[field["name"]]) for field in fields]
    readers = [reader for reader, _ in parts]
    return lambda words: record(*[read(words) for read in readers]), sum(size for _, size in parts)


def _field(field: Entry, kind: str, hint: type) -> tuple[Reader, int]:
    """A reader, and how many words it takes."""
    if kind.endswith("]"):
        inner, _, length = kind[:-1].rpartition("[")
        (read, size), places = _field(field, inner, hint), range(int(length))
        return lambda words: tuple([read(words) for _ in places]), size * len(places)
    if kind == "tuple":
        return _record(field["components"], hint)
    if kind == "bytes32" and hint is str:
        return lambda words: word_text(next(words)), 1
    return _WORDS[kind], 1


class Decoder:
    def __init__(self, events: Mapping[str, Entry], classes: ModuleType) -> None:
        """Each event has a class of its name in `classes`, with every field but the last: `seq`."""
        self._kinds: dict[bytes, _Kind] = {}
        for name, entry in events.items():
            read, size = _record(entry["inputs"][:-1], getattr(classes, name))
            indexed = sum(field["indexed"] for field in entry["inputs"])
            self._kinds[signature_hash(entry)] = _Kind(
                read, 1 + indexed, Layout("32s" * (size + 1 - indexed))
            )

    def decode(self, log: Log) -> tuple[Any, int]:
        """The event, and its place among all of the contract's logs, from 1."""
        topics = log.topics
        kind = self._kinds.get(topics[0]) if topics else None
        if kind is None or len(topics) != kind.topics or len(log.data) != kind.layout.size:
            raise Malformed(
                f"log {log.index} of block {log.block_number} is not an event of this kind of venue"
            )
        words = topics[1:] + kind.layout.unpack(log.data)
        return kind.read(iter(words)), int.from_bytes(words[-1])
