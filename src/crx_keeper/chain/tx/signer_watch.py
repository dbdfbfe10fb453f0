"""Finds out whether the signer can sign, without waiting for work."""

import asyncio

import structlog
from msgspec.structs import replace

from crx_keeper.chain.signers.local import KeySigner, SignedTransaction, Signer, Transaction
from crx_keeper.chain.tx.nonces import EMPTY_GAS
from crx_keeper.errors import KeeperError

logger = structlog.get_logger()

# Probes are rare, because a cloud KMS charges for each signature and Clef may ask a person.
_IDLE_SECONDS = 900.0
_FIRST_RETRY_SECONDS = 5.0
_LONGEST_RETRY_SECONDS = 60.0


class SignerWatch:
    """A signer that remembers its last failure, and tries a signature when it has made none for a while."""

    def __init__(self, signer: Signer) -> None:
        self._signer = signer
        # A key in memory cannot stop working, and each probe would cost a replay a pass of every agent.
        self._idle_seconds = None if type(signer) is KeySigner else _IDLE_SECONDS
        self._used = asyncio.Event()
        self._retry_seconds = _FIRST_RETRY_SECONDS
        self.address = signer.address
        self.call: tuple[str | None, bytes] = (signer.address, b"")
        """The recipient and data of a probe. A signer's rules may allow one call and refuse another."""
        self._failed_call: tuple[str | None, bytes] | None = None
        self.is_tried = False
        self.error: str | None = None
        """Why the last signature failed, or None if it succeeded."""
        self.failures = 0

    @property
    def unready_reason(self) -> str | None:
        """Why the signer cannot be relied on, or None if its last signature succeeded."""
        if self.error is not None:
            return f"the signer cannot sign: {self.error}"
        return None if self.is_tried else "the signer has not answered yet"

    async def sign(self, tx: Transaction) -> SignedTransaction:
        try:
            signed = await self._signer.sign(tx)
        except KeeperError as error:
            if self.error is None:
                logger.warning("signer_failed", error=str(error))
            self.failures += 1
            self._failed_call = (tx.to, tx.data)  # only a signature of this shows that it is mended
            self._record(str(error))
            raise
        self._retry_seconds = _FIRST_RETRY_SECONDS
        self._failed_call = None
        self._record(None)
        return signed

    async def run(self, chain_id: int) -> None:
        """Probe at the start, soon after a failure, and after a long time with no signature."""
        # No probe is sent. One that leaked would move no ether, and has too little gas to run a call.
        blank = Transaction(
            chain_id=chain_id,
            nonce=0,
            to=None,
            data=b"",
            value=0,
            gas=EMPTY_GAS,
            max_fee=1,
            max_priority_fee=0,
        )
        while True:
            if self.is_tried and await self._is_used_soon():
                continue
            to, data = self._failed_call or self.call
            try:
                await self.sign(replace(blank, to=to, data=data))
            except KeeperError:  # `sign` has recorded it
                self._retry_seconds = min(2 * self._retry_seconds, _LONGEST_RETRY_SECONDS)

    async def _is_used_soon(self) -> bool:
        """Wait until a probe is due. Return True at once if real work asks for a signature first."""
        self._used.clear()
        try:
            async with asyncio.timeout(self._idle_seconds if self.error is None else self._retry_seconds):
                return await self._used.wait()
        except TimeoutError:
            return False

    def _record(self, error: str | None) -> None:
        self.is_tried = True
        self.error = error
        self._used.set()
