"""Finds what a file says of a whole table: in its titles and comments, its tab's name or its own name."""

import re
from collections.abc import Iterable
from pathlib import PurePath

from crx_keeper.inputs.prices.currencies import Naming, Pair, merged
from crx_keeper.inputs.prices.evidence import Title
from crx_keeper.inputs.prices.names import naming_in
from crx_keeper.inputs.sheet import Row


def title_in(rows: Iterable[Row], wanted: Pair) -> Title:
    """Return what some rows name. The cells of a row are joined, because a comma may have split a sentence."""
    namings = {row.line: naming_in(", ".join(filter(None, row.cells)), wanted) for row in rows}
    naming = merged(namings.values())
    lines = sorted(line for line, each in namings.items() if each.pairs or (each and not naming.pairs))
    derived = [line for line, each in namings.items() if each.is_derived and (line in lines or not each)]
    if not lines and not derived:
        return Title(Naming(homes=naming.homes))
    return Title(naming._replace(is_derived=bool(derived)), f"line {[*derived, *lines][0]}")


def with_names(title: Title, tab: str, file_names: Iterable[str], wanted: Pair) -> Title:
    """Return the title, or if it names no pair, what the tab's or the file's name adds to it."""
    naming = naming_in(tab, wanted)
    if naming.is_derived or (naming and not title.naming.is_complete):
        return Title(merged([title.naming, naming]), f"the tab's name {tab!r}")
    if title.naming.is_complete or title.naming.is_derived:
        return title
    for name in file_names:
        naming = naming_in(PurePath(name).stem, wanted)
        # People name files loosely, so only a whole pair or the ECB counts, and an inverse may mean "per".
        is_forward = re.search("forward|fwd|outright", naming.rest) is not None  # 1M may be a minute
        if naming.pairs and all(title.naming.currencies <= set(pair) for pair in naming.pairs):
            return Title(
                Naming(naming.pairs, has_slash=True, is_derived=is_forward), f"the file's name {name!r}"
            )
        if naming.bases == {"EUR"} and not title.naming:
            return Title(Naming(currencies=naming.bases, bases=naming.bases), f"the file's name {name!r}")
    return title
