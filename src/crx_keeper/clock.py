"""The only reader of the wall clock.

Durations (`asyncio.sleep`, `asyncio.timeout`) follow the event loop, so a loop on virtual time and a
clock that reads it run the same code as production.
"""

import time
from datetime import UTC, datetime
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since the Unix epoch."""
        ...


class WallClock:
    def now(self) -> float:
        return time.time()


def iso(instant: float) -> str:
    """An instant in the form that all output uses: 2025-03-04T18:00:00Z."""
    return datetime.fromtimestamp(int(instant), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def minute(instant: float) -> str:
    """For a table: 2025-03-04 18:00."""
    return iso(instant)[:16].replace("T", " ")
