"""Folds rows that differ only in their values into one, so that a long tab has few tags to parse.

The first row stays as it was. It gains an attribute with the numbers of the others, and each of its values
gains one with the rest of its column.
"""

import re

MORE = "crx-more"
"""The attribute. Spaces separate its items."""

_ROW = re.compile(rb'<row r="\d+"([^<>/]*>.*?</row>)')
_VALUE = rb"<v>([-+.:\w]+)</v>"
_ESCAPED_REFERENCE = re.compile(rb'(<c\\ r="[A-Z]+)\d+')
_MIN_ROWS = 8


def folded(block: bytes) -> bytes:
    """Fold the whole rows in some of a tab's XML, if they are alike. Otherwise return it as it is."""
    first = _ROW.match(block, max(block.find(b"<row "), 0))
    if first is None or len(first[0]) * _MIN_ROWS > len(block):
        return block
    tags = re.split(_VALUE, first[1])[::2]
    # A formula has to be checked cell by cell, and so has a value with other characters.
    if any(b"<f" in each or b"<v" in each for each in tags):
        return block
    shape = _VALUE.join(_ESCAPED_REFERENCE.sub(rb"\1(?P=row)", re.escape(each)) for each in tags)
    # Each row gives what lies before it, its number and its values.
    pieces, step = re.split(rb'<row r="(?P<row>\d+)"' + shape, block), len(tags) + 1
    between = pieces[step:-1:step]
    if not between or any(between):
        return block
    number, *values = (
        (pieces[at], b'%b="%b"' % (MORE.encode(), b" ".join(pieces[at + step :: step])))
        for at in range(1, step)
    )
    cells = (
        b"<v %b>%b</v>%b" % (more, value, tag) for (value, more), tag in zip(values, tags[1:], strict=True)
    )
    return b"".join([pieces[0], b'<row r="%b" %b' % number, tags[0], *cells, pieces[-1]])
