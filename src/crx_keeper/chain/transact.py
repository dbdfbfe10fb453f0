"""One transaction, sent and awaited: for commands that run once."""

import asyncio

from crx_keeper.chain.journal import SqliteJournal
from crx_keeper.chain.node import Node, Receipt
from crx_keeper.chain.sender import MAX_GAS, Outcome, Request, Sender, SenderSettings, Status
from crx_keeper.chain.signer import Signer
from crx_keeper.clock import Clock
from crx_keeper.errors import KeeperError

_GAS_MARGIN_PERCENT = 25


class TransactionFailed(KeeperError):
    """The transaction was not mined with success, or not in time."""


async def transact(
    node: Node,
    signer: Signer,
    clock: Clock,
    to: str | None,
    data: bytes,
    *,
    value: int = 0,
    gas: int | None = None,
    label: str = "the transaction",
    timeout_seconds: float = 120.0,
    settings: SenderSettings | None = None,
) -> Receipt:
    """Raises Reverted, with nothing sent, if the estimate fails. No journal outlives the call."""
    # The pool's transaction may be a running keeper's, and taking its nonce would replace it.
    if await node.nonce(signer.address, pending=True) > await node.nonce(signer.address):
        raise TransactionFailed(f"{label} was not sent: {signer.address} has a transaction pending")
    if gas is None:
        at_time = max(int(clock.now()), (await node.head()).timestamp)
        needed = await node.estimate_gas(to, data, sender=signer.address, value=value, at_time=at_time)
        gas = max(needed, min(needed * (100 + _GAS_MARGIN_PERCENT) // 100, MAX_GAS))
    journal = SqliteJournal(":memory:")
    try:
        sender = Sender(node, signer, journal, clock, settings or SenderSettings())
        await sender.start()
        outcome = await _await(sender, Request(to, data, value, gas, label, urgent=True), timeout_seconds)
    finally:
        await journal.close()
    if outcome.status is not Status.MINED or outcome.receipt is None:
        detail = f"0x{outcome.receipt.tx_hash.hex()}" if outcome.receipt else ""
        raise TransactionFailed(f"{label} was {outcome.status}: {outcome.detail or detail}")
    return outcome.receipt


async def deploy(
    node: Node,
    signer: Signer,
    clock: Clock,
    init_code: bytes,
    *,
    label: str = "the deployment",
    timeout_seconds: float = 120.0,
    settings: SenderSettings | None = None,
) -> tuple[str, Receipt]:
    """The new contract's address, and the receipt, whose block is where an indexer starts."""
    receipt = await transact(
        node, signer, clock, None, init_code, label=label, timeout_seconds=timeout_seconds, settings=settings
    )
    if receipt.contract_address is None:
        raise TransactionFailed(f"{label} was mined, but its receipt names no contract")
    return receipt.contract_address, receipt


async def _await(sender: Sender, request: Request, timeout_seconds: float) -> Outcome:
    ticket = await sender.submit(request)
    if hopeless := [trouble.detail for trouble in sender.troubles if trouble.code == "insufficient_funds"]:
        raise TransactionFailed(hopeless[0])
    following = asyncio.create_task(sender.run())
    try:
        await asyncio.wait(
            (following, ticket.outcome), timeout=timeout_seconds, return_when=asyncio.FIRST_COMPLETED
        )
        if following.done():
            following.result()
    finally:
        following.cancel()
    if ticket.result is None:
        raise TransactionFailed(
            f"{request.label} (nonce {ticket.nonce} of {sender.address}) was not mined in "
            f"{timeout_seconds:g} s, and may still be"
            + "".join(f"; {trouble.detail}" for trouble in sender.troubles)
        )
    return ticket.result
