"""A venue on a development chain, and the means to act in it as anyone."""

import asyncio
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from crx_keeper.calendar.feeds import COLLATERAL_FEEDS, FeedInfo
from crx_keeper.calendar.schedule import Schedule
from crx_keeper.chain import pyth
from crx_keeper.chain.abi import Interface, encode
from crx_keeper.chain.deployment import (
    Declined,
    Deployment,
    create,
    create_test_tokens,
    deploy_venue,
    send_batch,
)
from crx_keeper.chain.fx import binding
from crx_keeper.chain.node import Node, Receipt
from crx_keeper.chain.tickets import MAX_GAS
from crx_keeper.chain.wire import word
from crx_keeper.core.fx.records import Params, Position, Terms
from crx_keeper.core.fx.rules.tier2 import Seen
from crx_keeper.core.units import DAY, EMPTY, MAX_TIME, USDC, Purse, Role
from crx_keeper.errors import KeeperError
from crx_keeper.keccak import keccak
from crx_keeper.sandbox.pyth import Print, build_update

ETHER = 10**18
PYTH_FEE = 1
_DEALS_AT_ONCE = 30
_ROLES_AT_ONCE = 100
_ANY_MOVE = Seen(EMPTY, 2**200, 0)


def address_of(name: str) -> str:
    return "0x" + keccak(name.encode())[:20].hex()


class DevAccount:
    """Sends with no signature, as anvil and the embedded chain allow."""

    def __init__(self, node: Node, address: str) -> None:
        self._node, self.address = node, address

    async def send(self, to: str | None, data: bytes, label: str, value: int = 0) -> Receipt:
        fields = {"from": self.address, "to": to, "data": "0x" + data.hex(), "value": hex(value)}
        fields |= {"gas": hex(MAX_GAS), "maxFeePerGas": hex(10**12), "maxPriorityFeePerGas": "0x1"}
        tx_hash = word(await self._node.transport.request("eth_sendTransaction", [fields]))
        for attempt in range(200):
            if (receipt := await self._node.receipt(tx_hash)) is not None:
                if receipt.status != 1:
                    raise KeeperError(f"{label} reverted")
                return receipt
            await asyncio.sleep(0.001 * (attempt + 1))
        raise KeeperError(f"{label} was not mined")


class Deal(NamedTuple):
    """An agreement to open, or a position to bind."""

    parties: tuple[str, str]
    what: Terms | Position
    label: str = "a deal"


class Stage:
    def __init__(self, node: Node, operator: str, deployment: Deployment, pairs: Sequence[FeedInfo]) -> None:
        self.node, self.deployment, self.address = node, deployment, deployment.address
        self.operator = operator
        self.feeds = (*COLLATERAL_FEEDS, *pairs)
        self.numbers = {feed.symbol: number for number, feed in enumerate(self.feeds)}
        self._by_id = {feed.feed_id: number for number, feed in enumerate(self.feeds)}
        self._abi, self.token = binding.interface(), Interface("Token")
        self._funded = {operator}

    @classmethod
    async def build(
        cls, node: Node, operator: str, pairs: Sequence[FeedInfo], params: Params | None = None
    ) -> "Stage":
        """The operator has every role that the fleet needs, and ether."""
        await node.transport.request("anvil_setBalance", [operator, hex(1_000_000 * ETHER)])
        account = DevAccount(node, operator)
        oracle, _ = await create(account, "Pyth", PYTH_FEE)
        tokens = await create_test_tokens(account)
        return cls(
            node,
            operator,
            await deploy_venue(account, oracle, tokens, pairs, operator, params or Params()),
            pairs,
        )

    async def account(self, address: str) -> DevAccount:
        if address not in self._funded:
            self._funded.add(address)
            await self.node.transport.request("anvil_setBalance", [address, hex(1000 * ETHER)])
        return DevAccount(self.node, address)

    async def call(
        self, sender: str, *calls: tuple[Any, ...], prints: Sequence[Print] = (), label: str = ""
    ) -> Receipt:
        """Each call is a function's name and its arguments. Raises Declined at the first that fails."""
        data = [self._abi.encode(*call) for call in calls]
        if prints:
            marks = [self._abi.encode("mark", self._by_id[each.feed_id]) for each in prints]
            data = [pyth.update_call([build_update(prints)]), *marks, *data]
        label = label or (calls[0][0] if calls else "the prices")
        return await send_batch(await self.account(sender), self.address, data, label, PYTH_FEE * len(prints))

    async def publish_sessions(self, schedules: Mapping[str, Schedule], now: int, days: int = 14) -> None:
        horizon = now + days * DAY
        for symbol, schedule in schedules.items():
            intervals = schedule.intervals(now, horizon)
            await self.call(self.operator, ("publishSessions", self.numbers[symbol], now, horizon, intervals))

    async def admit(self, parties: Sequence[str], roles: int = Role.TRADER) -> None:
        for start in range(0, len(parties), _ROLES_AT_ONCE):
            await self.call(
                self.operator, *(("setRoles", p, roles) for p in parties[start : start + _ROLES_AT_ONCE])
            )

    async def mint(self, party: str, token: int, amount: int) -> None:
        account, contract = await self.account(party), self.deployment.tokens[token]
        await account.send(contract, self.token.encode("mint", party, amount), "a mint")
        await account.send(contract, self.token.encode("approve", self.address, amount), "an approval")

    async def deposit(self, party: str, amounts: Purse) -> None:
        held = [(token, amount) for token, amount in enumerate(amounts) if amount]
        for token, amount in held:
            await self.mint(party, token, amount)
        if held:
            await self.call(party, *(("deposit", token, amount) for token, amount in held))

    async def fill_fund(self, amount: int) -> None:
        if amount:
            await self.mint(self.operator, USDC, amount)
            await self.call(self.operator, ("depositFund", amount))

    async def strike(self, deals: Iterable[Deal]) -> None:
        """In order. The second party consents, and the first calls. Marks must be fresh."""
        for lot in self._lots(deals):
            consents: dict[str, list[tuple[Any, ...]]] = {}
            for deal, digest in lot:
                consents.setdefault(deal.parties[1], []).append(("consent", digest, MAX_TIME))
            for party, calls in consents.items():
                await self.call(party, *calls)
            try:
                await self.call(lot[0][0].parties[0], *((_function(deal), deal.what) for deal, _ in lot))
            except Declined as error:
                raise Declined(lot[error.item][0].label, error.item, error.name) from None

    def digest(self, what: Terms | Position) -> bytes:
        return keccak(
            encode(self._abi.functions["open" if isinstance(what, Terms) else "bind"].inputs, [what])
        )

    def _lots(self, deals: Iterable[Deal]) -> Iterator[list[tuple[Deal, bytes]]]:
        """Runs with one caller, in which no consent is needed twice."""
        lot: list[tuple[Deal, bytes]] = []
        for deal in deals:
            digest = self.digest(deal.what)
            fits = len(lot) < _DEALS_AT_ONCE and all(digest != other for _, other in lot)
            if lot and not (fits and lot[0][0].parties[0] == deal.parties[0]):
                yield lot
                lot = []
            lot.append((deal, digest))
        if lot:
            yield lot

    async def accuse(self, asserter: str, accused: str, via: int, prints: Sequence[Print]) -> None:
        """As a party would that carries no tolerance."""
        await self.call(asserter, ("assertInsolvency", accused, via, _ANY_MOVE), prints=prints)


def _function(deal: Deal) -> str:
    return "open" if isinstance(deal.what, Terms) else "bind"
