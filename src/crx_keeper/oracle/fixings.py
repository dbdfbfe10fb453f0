"""Fetches the one update that is a fixing: the first published at or after its time."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

import structlog

from crx_keeper.clock import iso
from crx_keeper.oracle.hermes import HermesError
from crx_keeper.oracle.quote import Quote
from crx_keeper.tasks import wait_for

logger = structlog.get_logger()

Want = tuple[bytes, int]
"""A feed's id, and a time."""

LOST_AFTER_SECONDS = 60.0
_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 1.0, 20.0
_FORGET_SECONDS = 600.0


class Archive(Protocol):
    async def at(self, time: int, ids: Iterable[bytes]) -> list[Quote]: ...


class Fixings:
    def __init__(self, archives: Sequence[Archive], on_change: Callable[[], None]) -> None:
        self._archives, self._on_change = archives, on_change
        self._wanted: dict[Want, float] = {}
        self._failed_since: dict[Want, float] = {}
        self._failures: Counter[Want] = Counter()
        self._wake = asyncio.Event()
        self.found: dict[Want, Quote] = {}
        self.lost: dict[Want, str] = {}
        """Those that could not be had for a minute, and why. They are still sought."""

    def want(self, wants: Iterable[Want]) -> None:
        for want in wants:
            if want not in self._wanted:
                self._wake.set()
            self._wanted[want] = asyncio.get_running_loop().time()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            self._wake.clear()
            for want in [want for want, at in self._wanted.items() if loop.time() - at > _FORGET_SECONDS]:
                for table in (self._wanted, self._failed_since, self._failures, self.found, self.lost):
                    table.pop(want, None)
            # The least tried come first: under a rate limit, one that is lost must not starve a new one.
            missing = sorted(
                self._wanted.keys() - self.found.keys(), key=lambda want: (self._failures[want], want)
            )
            for want in missing:
                if not self._wake.is_set():
                    await self._fetch(want)
            tries = min((self._failures[want] for want in missing if want not in self.found), default=None)
            await wait_for(
                self._wake, None if tries is None else min(_RETRY_SECONDS * tries, _LONGEST_RETRY_SECONDS)
            )

    async def _fetch(self, want: Want) -> None:
        (feed_id, time), why = want, "there is no endpoint to ask"
        for archive in self._archives:
            try:
                quotes = await archive.at(time, [feed_id])
            except HermesError as error:
                why = str(error)
                continue
            why = f"Hermes's update is not the first at or after {iso(time)}"
            for quote in quotes:
                if quote.feed_id == feed_id and quote.prev_publish_time < time <= quote.publish_time:
                    self.found[want] = quote
                    self.lost.pop(want, None)
                    self._on_change()
                    return
        now = asyncio.get_running_loop().time()
        self._failures[want] += 1
        logger.debug("fixing_not_found", time=iso(time), why=why)
        if now - self._failed_since.setdefault(want, now) >= LOST_AFTER_SECONDS and want not in self.lost:
            self.lost[want] = why
            self._on_change()
