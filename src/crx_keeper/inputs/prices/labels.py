"""Reads the cells that say which series a row is of, in a table that has one price in each row."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.grid import cells_in, rows_at
from crx_keeper.inputs.prices.blocks import Block
from crx_keeper.inputs.prices.currencies import Naming, merged
from crx_keeper.inputs.prices.evidence import Evidence, Match, Request, Title, listed, weigh
from crx_keeper.inputs.prices.headings import heading_in
from crx_keeper.inputs.prices.names import label_naming
from crx_keeper.inputs.sheet import Chunk, plain_name

MAX_LABELS = 20_000
_SPOT = re.compile(r"spot|spt?|0d?|", re.IGNORECASE)


class Labelled(NamedTuple):
    """The rows of a chunk that have the same labels."""

    name: str
    evidence: Evidence
    indexes: list[int]


class Labels:
    """Sorts a block's rows by their labels. `chosen` is the text that a row must have, if the user gave one."""

    def __init__(
        self, block: Block, header: Evidence, own: Naming, title: Title, request: Request, chosen: str | None
    ) -> None:
        self._block = block
        self._header = header
        self._own = own
        self._title = title
        self._request = request
        self._chosen = chosen
        self._known: dict[tuple[str, ...], tuple[str, Evidence]] = {}
        self.columns = block.labels if chosen is None else block.texts
        self.is_pivot = _is_pivot(block)
        self._last = [""] * len(block.labels)

    def groups(self, chunk: Chunk) -> Iterator[Labelled]:
        indexes = defaultdict(list)
        cells = {column: cells_in(chunk.rows, column.index) for column in self.columns}
        if self.is_pivot:
            self._fill_down([cells[column] for column in self._block.labels])
        for index, texts in enumerate(zip(*cells.values(), strict=True)):
            indexes[texts].append(index)
        for texts, rows in indexes.items():
            # Under a block that has ended, the rows are blank.
            if any(texts) or any(cells_in(rows_at(chunk.rows, rows), self._block.date.index)):
                if texts not in self._known:
                    self._known[texts] = self._weigh(texts)
                yield Labelled(*self._known[texts], rows)

    def _fill_down(self, columns: list[list[str]]) -> None:
        """Repeat each label down its group. A new label ends the groups to its right."""
        for index, texts in enumerate(zip(*columns, strict=True)):
            first = next((place for place, text in enumerate(texts) if text), len(texts))
            self._last[first:] = texts[first:]
            for column, text in zip(columns, self._last, strict=True):
                column[index] = text

    def _weigh(self, texts: tuple[str, ...]) -> tuple[str, Evidence]:
        if len(self._known) >= MAX_LABELS:
            raise InputError(f"its rows have more than the limit of {MAX_LABELS:,} different labels")
        by_column = dict(zip(self.columns, texts, strict=True))
        labels = tuple(by_column[column] for column in self._block.labels)
        name = " ".join(filter(None, labels or texts))
        evidence = self._header
        if labels:
            evidence = _weigh_labels(self._block, labels, self._own, self._title, self._request)
        if self._chosen is None:
            is_chosen = self._request.is_stated and _sample_labels(self._block) == {labels}
        else:
            is_chosen = plain_name(self._chosen) in map(plain_name, [*texts, name])
            evidence = evidence if is_chosen else evidence._replace(match=Match.OTHER)
        if is_chosen and evidence.match == Match.OTHER and (self._request.is_stated or not evidence.naming):
            evidence = evidence._replace(match=Match.UNNAMED)
        return name, evidence


def _is_pivot(block: Block) -> bool:
    """Return whether the labels stand left of the dates, and only in the first row of each group."""
    if not block.labels or block.labels[-1].index > block.date.index:
        return False
    cells = block.labels[0].cells
    is_repeated = len(set(filter(None, cells))) < len(list(filter(None, cells)))
    has_gap = any(date and not text for text, date in zip(cells, block.date.cells, strict=True))
    return bool(cells[0]) and has_gap and not is_repeated


def _weigh_labels(
    block: Block, texts: tuple[str, ...], own: Naming, title: Title, request: Request
) -> Evidence:
    """Match the labels of a row. `own` is what the header says of the price's column."""
    if not any(texts) and not own.is_complete:
        return Evidence(Match.UNNAMED, Naming(), "")
    headed = [own]
    others: list[Naming] = []
    is_other_kind = is_unknown = False
    for column, text in zip(block.labels, texts, strict=True):
        naming, heading, kinds = label_naming(text, request.pair), heading_in(text), column.heading.kinds
        is_asked_for = request.column is not None and plain_name(text) == plain_name(request.column)
        if "tenor" in kinds and not naming:
            is_other_kind |= _SPOT.fullmatch(text) is None
        elif not naming and heading.is_figure and not naming.is_derived:
            is_other_kind |= heading.rank is None and not is_asked_for
        else:
            is_unknown |= bool(text) and not naming
            naming = naming._replace(bases=naming.currencies) if "base" in kinds else naming
            (headed if kinds & {"label", "base", "quote"} else others).append(naming)
    # A column of remarks counts only if those that are headed as labels do not name a whole pair.
    naming = merged(headed) if merged(headed).is_complete else merged(headed + others)
    naming = naming._replace(is_derived=any(each.is_derived for each in headed + others))
    place = " and ".join(f"column {column.index + 1}" for column in block.labels)
    evidence = weigh(naming, place, title, request)
    # A symbol that is not known is that of something else, whatever the title says.
    is_other = is_other_kind or (is_unknown and not naming.is_complete and evidence.match != Match.CURRENCY)
    return evidence._replace(match=Match.OTHER) if is_other else evidence


def _sample_labels(block: Block) -> set[tuple[str, ...]]:
    return set(filter(any, zip(*(column.cells for column in block.labels), strict=True)))


def sample_match(block: Block, request: Request) -> Match:
    """Return the best match among the labels of a block's sample."""
    matches = (
        _weigh_labels(block, texts, Naming(), Title(), request).match for texts in _sample_labels(block)
    )
    return min(matches, default=Match.UNNAMED)


def other_series_in(block: Block) -> str:
    """Return a refusal if a column of text tells apart the rows of one time, or else an empty text."""
    keys = [column.cells for column in (block.date, block.clock, *block.labels) if column]
    count = len(set(zip(*keys, strict=True)))
    for column in block.texts:
        has_few_values = 2 * len(set(column.cells)) <= len(column.cells)
        if has_few_values and len(set(zip(*keys, column.cells, strict=True))) > count:
            return (
                f"column {column.index + 1} shows that it has several series: set column to one of "
                f"{listed(sorted(set(column.values)))}"
            )
    return ""
