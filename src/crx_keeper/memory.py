"""Keeps the garbage collector from walking a large book or file again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_GROWTH = 3


@contextmanager
def building() -> Iterator[None]:
    """Collect nothing while a book is built or a file is read, because that makes no cycles to free."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def set_aside() -> Iterator[None]:
    """Leave what exists out of collections, and collect only when a few times as much has been made."""
    thresholds = gc.get_threshold()
    gc.freeze()
    first, *others = thresholds
    gc.set_threshold(max(first, _GROWTH * gc.get_freeze_count()), *others)
    try:
        yield
    finally:
        gc.freeze()  # or the lower threshold would start a walk through all that was made
        gc.unfreeze()
        gc.set_threshold(*thresholds)
