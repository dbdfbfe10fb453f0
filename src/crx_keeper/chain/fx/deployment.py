"""Deploys the FX venue's reference contracts."""

from collections.abc import Iterable, Sequence

from crx_keeper.calendar.fx_feeds import COLLATERAL_FEEDS, FeedInfo
from crx_keeper.chain.abi.interface import text_word
from crx_keeper.chain.deployment import Account, Deployment, create_router, send_batch
from crx_keeper.chain.fx import binding
from crx_keeper.core.fx.records import Params, Protections
from crx_keeper.core.units import Role

MIN_MARGIN_BPS = 100
KEEPER_ROLES = Role.MARGIN | Role.CALENDAR | Role.ASSERTER


async def deploy_venue(
    account: Account,
    pyth: str,
    tokens: Sequence[str],
    feeds: Iterable[FeedInfo],
    keeper: str,
    params: Params | None = None,
    protections: Protections | None = None,
    facets: Sequence[str] = binding.FACETS,
) -> Deployment:
    """Deploy the venue and list its pairs. `account` becomes the operator, and `keeper` gets its roles."""
    feed_ids = [feed.feed_id for feed in COLLATERAL_FEEDS]
    symbols = [text_word(feed.symbol) for feed in COLLATERAL_FEEDS]
    address, block = await create_router(
        account, binding.ROUTER, facets, pyth, tokens, feed_ids, symbols, params or Params()
    )

    abi = binding.interface()
    roles = KEEPER_ROLES
    if keeper == account.address:
        roles |= Role.OPERATOR
    calls = [abi.encode("listPair", pair.feed_id, text_word(pair.symbol), MIN_MARGIN_BPS) for pair in feeds]
    calls.append(abi.encode("setRoles", keeper, roles))
    if protections is not None:
        calls.append(abi.encode("setProtections", protections))
    await send_batch(account, address, calls, "the listing of the pairs")
    return Deployment(address=address, first_block=block, pyth=pyth, tokens=tuple(tokens))
