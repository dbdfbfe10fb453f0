"""Waiting, and running things side by side."""

import asyncio
from collections.abc import Awaitable
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")
C = TypeVar("C")


async def wait_for(event: asyncio.Event, seconds: float | None) -> None:
    """Returns when it is set, or when the time is up. Always gives other tasks a turn."""
    if event.is_set():
        await asyncio.sleep(0)
        return
    timer = None if seconds is None else asyncio.get_running_loop().call_later(seconds, event.set)
    try:
        await event.wait()
    finally:
        if timer is not None:
            timer.cancel()


async def together(*work: Awaitable[object]) -> None:
    """Run all to their end. The first error cancels the rest, and is raised as it is."""
    await _run(work, asyncio.FIRST_EXCEPTION)


async def all_of(first: Awaitable[A], second: Awaitable[B], third: Awaitable[C]) -> tuple[A, B, C]:
    one, two, three = (
        asyncio.ensure_future(first),
        asyncio.ensure_future(second),
        asyncio.ensure_future(third),
    )
    await together(one, two, three)
    return one.result(), two.result(), three.result()


async def race(*work: Awaitable[object]) -> None:
    """The first to end cancels the rest."""
    await _run(work, asyncio.FIRST_COMPLETED)


async def _run(work: tuple[Awaitable[object], ...], until: str) -> None:
    tasks = [asyncio.ensure_future(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=until)
        for task in tasks:
            if task in done:
                task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
