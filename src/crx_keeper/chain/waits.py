"""Waiting for whichever comes first."""

import asyncio

from crx_keeper.chain.rpc import Transport


async def block_or_event(
    transport: Transport, after: int, event: asyncio.Event, seconds: float | None
) -> None:
    """Return when a block past `after` may exist, `event` is set, or `seconds` have passed."""
    if event.is_set():
        await asyncio.sleep(0)  # an in-process node never yields, and other tasks must get their turn
        return
    block = asyncio.ensure_future(transport.wait_for_block(after))
    woken = asyncio.ensure_future(event.wait())
    try:
        await asyncio.wait((block, woken), timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        if block.done():
            block.result()
    finally:
        block.cancel()
        woken.cancel()
