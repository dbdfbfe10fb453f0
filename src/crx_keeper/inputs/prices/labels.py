"""Reads the cells that say which series a row is of, in a table that has one price in each row."""

import re

from crx_keeper.inputs.prices.blocks import Block
from crx_keeper.inputs.prices.currencies import Naming, merged, naming_in
from crx_keeper.inputs.prices.evidence import Evidence, Match, Request, Title, weigh
from crx_keeper.inputs.prices.headings import heading_in

_SPOT = re.compile(r"spot|spt?|0d?|", re.IGNORECASE)


def weigh_labels(
    block: Block, texts: tuple[str, ...], own: Naming, title: Title, request: Request
) -> Evidence:
    """Match the labels of a row. `own` is what the header says of the price's column."""
    namings = [own]
    is_spot = True
    is_unknown = False
    for column, text in zip(block.labels, texts, strict=True):
        naming = naming_in(text, request.pair)
        kinds = column.heading.kinds
        if "tenor" in kinds and not naming:
            is_spot &= _SPOT.fullmatch(text) is not None
            continue
        is_spot &= not (naming.pairs and "other" in heading_in(naming.rest).kinds)
        is_unknown |= bool(text) and not naming
        namings.append(naming._replace(bases=naming.currencies) if "base" in kinds else naming)
    naming = merged(namings)
    place = " and ".join(f"column {column.index + 1}" for column in block.labels)
    evidence = weigh(naming._replace(is_derived=naming.is_derived or not is_spot), place, title, request)
    # A symbol that is not known is that of something else, whatever the title says.
    is_other = not is_spot or (is_unknown and not naming.is_complete and evidence.match != Match.CURRENCY)
    return evidence._replace(match=Match.OTHER) if is_other else evidence


def sample_match(block: Block, request: Request) -> Match:
    """Return the best match among the labels of a block's sample."""
    labels = set(zip(*(column.cells for column in block.labels), strict=True))
    matches = (weigh_labels(block, texts, Naming(), Title(), request).match for texts in labels if any(texts))
    return min(matches, default=Match.UNNAMED)
