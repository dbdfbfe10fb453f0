"""Putting the reference contracts on a chain."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from crx_keeper.calendar.feeds import COLLATERAL_FEEDS, FeedInfo
from crx_keeper.chain import batch
from crx_keeper.chain.abi import Interface, init_code, text_word
from crx_keeper.chain.fx import binding
from crx_keeper.chain.node import Receipt
from crx_keeper.core.fx.records import Params
from crx_keeper.core.units import DECIMALS, TOKENS, Role
from crx_keeper.errors import KeeperError

MIN_MARGIN_BPS = 100
KEEPER_ROLES = Role.MARGIN | Role.CALENDAR | Role.ASSERTER


class Account(Protocol):
    @property
    def address(self) -> str: ...

    async def send(self, to: str | None, data: bytes, label: str, value: int = 0) -> Receipt:
        """Returns once the transaction has been mined with success."""
        ...


class Deployment(NamedTuple):
    address: str
    first_block: int
    pyth: str
    tokens: tuple[str, ...]


async def create(account: Account, contract: str, *args: object) -> tuple[str, int]:
    """The new contract's address, and its block."""
    receipt = await account.send(None, init_code(contract, *args), f"the deployment of {contract}")
    if receipt.contract_address is None:
        raise KeeperError(f"{contract} was mined, but its receipt names no contract")
    return receipt.contract_address, receipt.block_number


async def create_test_tokens(account: Account) -> tuple[str, ...]:
    return tuple(
        [(await create(account, "Token", *token))[0] for token in zip(TOKENS, DECIMALS, strict=True)]
    )


async def create_facets(account: Account, facets: Iterable[str]) -> list[tuple[bytes, str]]:
    """The router's routes: a selector and its facet."""
    routes = []
    for facet in facets:
        address, _ = await create(account, facet)
        routes += [(function.selector, address) for function in Interface(facet).functions.values()]
    return routes


async def send_batch(
    account: Account, venue: str, calls: Sequence[bytes], label: str, value: int = 0
) -> Receipt:
    """Raises if any of the calls fails. Those before it stay done."""
    receipt = await account.send(venue, batch.pack([batch.Item(call, True) for call in calls]), label, value)
    for item, error in batch.skipped(receipt.logs, venue).items():
        raise Declined(label, item, error)
    return receipt


class Declined(KeeperError):
    def __init__(self, label: str, item: int, name: str) -> None:
        super().__init__(f"the venue refused {label}: {name}")
        self.item, self.name = item, name


async def deploy_venue(
    account: Account, pyth: str, tokens: Sequence[str], pairs: Iterable[FeedInfo], keeper: str, params: Params
) -> Deployment:
    """`account` becomes the operator, and `keeper` gets the roles that the fleet needs."""
    routes = await create_facets(account, binding.FACETS)
    ids = [feed.feed_id for feed in COLLATERAL_FEEDS]
    symbols = [text_word(feed.symbol) for feed in COLLATERAL_FEEDS]
    address, block = await create(account, binding.ROUTER, pyth, tokens, ids, symbols, params, routes)

    abi = binding.interface()
    roles = KEEPER_ROLES | (Role.OPERATOR if keeper == account.address else 0)
    calls = [abi.encode("listPair", pair.feed_id, text_word(pair.symbol), MIN_MARGIN_BPS) for pair in pairs]
    await send_batch(
        account, address, [*calls, abi.encode("setRoles", keeper, roles)], "the listing of the pairs"
    )
    return Deployment(address, block, pyth, tuple(tokens))
