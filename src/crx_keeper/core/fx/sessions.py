"""One pair's open intervals, as the venue holds them. An interval's end is closed."""

from bisect import bisect_left, bisect_right

from msgspec import Struct


class Sessions(Struct, frozen=True, gc=False):
    starts: tuple[int, ...] = ()
    ends: tuple[int, ...] = ()
    before: tuple[int, ...] = ()
    """Open seconds before each start."""

    def current(self, time: int) -> tuple[int, int] | None:
        begun = bisect_right(self.starts, time)
        if begun and time < self.ends[begun - 1]:
            return self.starts[begun - 1], self.ends[begun - 1]
        return None

    def is_open(self, time: int) -> bool:
        return self.current(time) is not None

    def next_open(self, time: int) -> int | None:
        begun = bisect_right(self.starts, time)
        return self.starts[begun] if begun < len(self.starts) else None

    def open_seconds(self, time: int) -> int:
        """All open time before `time`."""
        last = bisect_right(self.starts, time) - 1
        if last < 0:
            return 0
        return self.before[last] + min(time, self.ends[last]) - self.starts[last]

    def served_at(self, since: int, seconds: int) -> int | None:
        """When `seconds` of open time from `since` have passed; None if that is past the horizon."""
        if seconds == 0:
            return since
        wanted = self.open_seconds(since) + seconds
        last = bisect_left(self.before, wanted) - 1
        if last < 0:
            return None
        at = self.starts[last] + wanted - self.before[last]
        return at if at <= self.ends[last] else None

    def between(self, start: int, end: int) -> list[tuple[int, int]]:
        if start >= end:
            return []
        within = range(bisect_right(self.ends, start), bisect_left(self.starts, end))
        return [(max(self.starts[i], start), min(self.ends[i], end)) for i in within]

    def cut(self, at: int) -> "Sessions":
        kept = bisect_left(self.starts, at)
        ends = (*self.ends[: kept - 1], min(self.ends[kept - 1], at)) if kept else ()
        return Sessions(self.starts[:kept], ends, self.before[:kept])

    def add(self, start: int, end: int) -> "Sessions":
        if self.ends and self.ends[-1] == start:
            return Sessions(self.starts, (*self.ends[:-1], end), self.before)
        return Sessions((*self.starts, start), (*self.ends, end), (*self.before, self.open_seconds(start)))
