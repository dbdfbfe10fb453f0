"""Lets a command watch the reading of large files, however deep in a scenario they are named."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str, float], None]
"""Gets what is being done, and the share of it that is done."""

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def report_progress(step: str, share: float) -> None:
    if watcher := _watcher.get():
        watcher(step, share)
