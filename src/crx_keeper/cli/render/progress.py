"""Shows the progress of long work: a bar on a terminal, and otherwise a line every ten seconds."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from crx_keeper.clock import WallClock, format_minute

_LINE_SECONDS = 10


@contextmanager
def showing_steps(first: str = "") -> Iterator[Callable[[str, float], None]]:
    """Yield a function to call with what is being done, and the share of the work that is done."""
    console = Console(stderr=True)
    clock = WallClock()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(first, total=1)
        next_line = clock.now() + _LINE_SECONDS

        def advanced(step: str, share: float) -> None:
            nonlocal next_line
            bar.update(task, completed=share, description=escape(step))
            if not console.is_terminal and clock.now() >= next_line:
                next_line = clock.now() + _LINE_SECONDS
                print(f"crx-keeper: {step}, {share:.0%}", file=sys.stderr)

        yield advanced


@contextmanager
def showing_progress(start: int, end: int) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share of the time from `start` to `end` that has passed."""
    with showing_steps("Opening the book") as advanced:
        yield lambda share: advanced(f"at {format_minute(start + int(share * (end - start)))}", share)
