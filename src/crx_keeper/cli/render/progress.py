"""Shows the progress of long work: a bar on a terminal, and otherwise a line every few seconds."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from crx_keeper.clock import WallClock, format_minute
from crx_keeper.core.text import printable
from crx_keeper.inputs.progress import watched_by

_LINE_SECONDS = 10
_READING_LINE_SECONDS = 2


@contextmanager
def showing_steps(
    first: str = "", line_seconds: int = _LINE_SECONDS
) -> Iterator[Callable[[str, float], None]]:
    """Yield a function to call with what is being done, and the share of the work that is done."""
    console = Console(stderr=True)
    clock = WallClock()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(first, total=1)
        next_line = clock.now() + line_seconds

        def advanced(step: str, share: float) -> None:
            nonlocal next_line
            bar.update(task, completed=share, description=escape(step))
            if not console.is_terminal and clock.now() >= next_line:
                next_line = clock.now() + line_seconds
                print(f"crx-keeper: {step}, {share:.0%}", file=sys.stderr)

        yield advanced


@contextmanager
def showing_progress(start: int, end: int) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share of the time from `start` to `end` that has passed."""
    with showing_steps("Opening the book") as advanced:
        yield lambda share: advanced(f"at {format_minute(start + int(share * (end - start)))}", share)


@contextmanager
def showing_reads() -> Iterator[None]:
    """Show how far each file of prices has been read."""
    with (
        showing_steps("", _READING_LINE_SECONDS) as advanced,
        watched_by(lambda step, share: advanced(printable(step), share)),
    ):
        yield
