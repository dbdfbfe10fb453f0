"""Messages on standard error, which leave standard output to the result."""

import sys
from collections.abc import Iterable

from crx_keeper.core.text import printable


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"crx-keeper: {printable(note)}", file=sys.stderr)


def show_warnings(warnings: Iterable[str]) -> None:
    show_notes(f"warning: {warning}" for warning in warnings)
