"""The FX venue on a development chain."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

from crx_keeper.calendar.fx_feeds import COLLATERAL_FEEDS, FeedInfo
from crx_keeper.calendar.schedule import Schedule
from crx_keeper.chain.abi.interface import Interface
from crx_keeper.chain.deployment import CallReverted, send_batch
from crx_keeper.chain.fx import binding
from crx_keeper.chain.fx.deployment import deploy_venue
from crx_keeper.chain.rpc.client import Node
from crx_keeper.core.fx.records import Params, Position, Protections, Terms
from crx_keeper.core.fx.rules.tier2 import ExpectedState
from crx_keeper.core.units import DAY, EMPTY, MAX_TIME, TOKENS, Balances
from crx_keeper.keccak import keccak
from crx_keeper.sandbox.harness import ContractCall, Harness, deploy_dependencies
from crx_keeper.sandbox.prices.mock_pyth import Print

_DEALS_AT_ONCE = 30
_OPENING_FACET = "Opening"
_ANY_MOVE = ExpectedState(turnover=EMPTY, tolerance=2**200, price_tolerance=0)


class Exchanged(NamedTuple):
    """Variation margin that side 1 of an agreement paid to side 0 before the book was opened."""

    agreement: int
    amount: int


class Deal(NamedTuple):
    """An agreement to open, a position to bind, or margin to count as exchanged."""

    parties: tuple[str, str]
    what: Terms | Position | Exchanged
    label: str = "a deal"
    mirror: tuple[str, int] | None = None
    """For one of two mirrored legs: the dealer, and the number of the first leg, or 0 if this is it."""

    @property
    def call(self) -> ContractCall:
        if isinstance(self.what, Exchanged):
            return ("recordPaid", *self.what)
        if self.mirror is not None:
            return ("bindMirror", self.what, *self.mirror)
        return ("open" if isinstance(self.what, Terms) else "bind", self.what)


class _Run(NamedTuple):
    """Deals to open in one transaction, by their calldata, and the parties who are in all of them."""

    deals: dict[bytes, Deal]
    callers: list[str]


def _digest(calldata: bytes) -> bytes:
    return keccak(calldata[4:])


def assertion_call(accused: str, via: int) -> ContractCall:
    """Return an assertion as a party would send it, with no limit on how far the state may have moved."""
    return ("assertInsolvency", accused, via, _ANY_MOVE)


class FxHarness(Harness):
    """Calls an FX venue as any account."""

    @classmethod
    async def build(
        cls,
        node: Node,
        operator: str,
        pairs: Sequence[FeedInfo],
        params: Params | None = None,
        protections: Protections | None = None,
        *,
        running_trades: bool = False,
    ) -> Self:
        """Deploy a venue that lists `pairs`. The operator gets every role that the fleet needs.

        With `running_trades` it binds at any rate and takes `Exchanged` deals, until `end_opening`.
        """
        account, pyth, tokens = await deploy_dependencies(node, operator, len(TOKENS))
        facets = (*binding.FACETS, _OPENING_FACET) if running_trades else binding.FACETS
        deployment = await deploy_venue(account, pyth, tokens, pairs, operator, params, protections, facets)
        abi = Interface(binding.ROUTER, *facets) if running_trades else binding.interface()
        harness = cls(node, operator, deployment, abi, (*COLLATERAL_FEEDS, *pairs))
        if running_trades:
            await harness.call(operator, ("beginOpening",))
        return harness

    async def end_opening(self, params: Params) -> None:
        """Make a venue that was built for running trades an ordinary one, for good."""
        await self.call(self.operator, ("endOpening", params.rate_band_bps))

    async def publish_sessions(self, schedules: Mapping[str, Schedule], now: int, days: int = 14) -> None:
        horizon = now + days * DAY
        for symbol, schedule in schedules.items():
            intervals = schedule.intervals(now, horizon)
            await self.call(self.operator, ("publishSessions", self.numbers[symbol], now, horizon, intervals))

    async def deposit(self, party: str, amounts: Balances) -> None:
        held = [(token, amount) for token, amount in enumerate(amounts) if amount]
        for token, amount in held:
            await self.mint(party, token, amount)
        if held:
            await self.call(party, *(("deposit", token, amount) for token, amount in held))

    async def open_deals(self, deals: Iterable[Deal]) -> None:
        """Open deals in order: one party consents, and the other calls. Marks must be fresh."""
        for run in self._runs(deals):
            caller = run.callers[0]
            consents: dict[str, list[ContractCall]] = {}
            for calldata, deal in run.deals.items():
                if isinstance(deal.what, Exchanged):
                    continue
                first, second = deal.parties
                consenter = second if caller == first else first
                consents.setdefault(consenter, []).append(("consent", _digest(calldata), MAX_TIME))
            for party, calls in consents.items():
                await self.call(party, *calls)
            try:
                await send_batch(await self._sender(caller), self.address, list(run.deals), "the deals")
            except CallReverted as error:
                raise CallReverted(
                    list(run.deals.values())[error.item].label, error.item, error.name
                ) from None

    def digest(self, what: Terms | Position, mirror: tuple[str, int] | None = None) -> bytes:
        """Return the hash that a party consents to."""
        return _digest(self._abi.encode(*Deal(("", ""), what, mirror=mirror).call))

    def _runs(self, deals: Iterable[Deal]) -> Iterator[_Run]:
        """Yield runs of deals that one party can call, and that need no consent twice."""
        run: dict[bytes, Deal] = {}
        callers: list[str] = []
        for deal in deals:
            calldata = self._abi.encode(*deal.call)
            shared = [party for party in callers if party in deal.parties]
            if run and (not shared or len(run) == _DEALS_AT_ONCE or calldata in run):
                yield _Run(run, callers)
                run = {}
            callers = shared if run else list(deal.parties)
            run[calldata] = deal
        if run:
            yield _Run(run, callers)

    async def assert_insolvency(self, asserter: str, accused: str, via: int, prints: Sequence[Print]) -> None:
        await self.call(asserter, assertion_call(accused, via), prints=prints)
