"""Prints `venue show` as tables."""

from collections.abc import Iterable, Sequence

from crx_keeper.cli.render.tables import show_table
from crx_keeper.client import FxClient, PerpClient
from crx_keeper.client.amounts import amount_text, percent_text, usd_text
from crx_keeper.client.fx import operator as fx
from crx_keeper.client.operator import Holders, role_names
from crx_keeper.client.operator_settings import ppm_text, settings_text
from crx_keeper.client.perp import operator as perp
from crx_keeper.client.perp.operator_show import state_of
from crx_keeper.clock import iso
from crx_keeper.core.fx.records import Feed
from crx_keeper.core.perp.margin import worth
from crx_keeper.core.perp.records import LONG, SIZE_DECIMALS
from crx_keeper.core.text import printable
from crx_keeper.core.units import FUND, TOKENS, USDC, ZERO_ADDRESS, decimal_text, price_text

_MAX_ROWS = 100


def _table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table, unless it is empty."""
    listed = list(rows)
    if len(listed) > _MAX_ROWS:
        title += f": the first {_MAX_ROWS} of {len(listed):,}, and --json has all"
    if listed:
        show_table(title, columns, listed[:_MAX_ROWS])


def _heading(client: FxClient | PerpClient, kind: str, totals: str, holders: Holders) -> None:
    name = f" {printable(client.config.venue.name)}" if client.config.venue.name else ""
    print(f"The {kind}{name} at {client.address}, on chain {client.config.chain.id}")
    print(f"Block {client.block}, {iso(client.now)}. Pyth is at {client.pyth}.\n{totals}\n")
    rows = (
        (printable(client.names.get(address) or ""), address, ", ".join(role_names(roles)) or "none")
        for address, roles in sorted(holders.items(), key=lambda item: -item[1])
    )
    _table("Accounts", ("Name", "Address", "Roles"), rows)


def _settings(client: FxClient | PerpClient) -> None:
    venue = client.book.venue
    _table("Parameters, fixed at deployment", ("Name", ">Value"), settings_text(venue.params).items())
    if venue.is_protected:
        _table("Protections", ("Name", ">Value"), settings_text(venue.protections).items())
    else:
        print("This venue is from release 42d263a, and lacks the protections.")


def _mark(price: int, published: int) -> tuple[str, str]:
    return (price_text(price), iso(published)) if published else ("none", "")


def _feed_state(feed: Feed, now: int) -> str:
    if not feed.is_pair:
        state = "declared out" if feed.is_out else ""
    elif session := feed.sessions.current(now):
        state = f"open until {iso(session[1])}"
    elif feed.closed_until > now:
        state = f"closed by the operator until {iso(feed.closed_until)}"
    elif opens := feed.sessions.next_open(now):
        state = f"closed until {iso(opens)}"
    else:
        state = "closed: no session is published"
    confirmed = f"{price_text(feed.confirmed)} is confirmed" if feed.confirmed else ""
    return ", ".join(filter(None, (state, confirmed)))


def show_fx(client: FxClient) -> None:
    book, venue, now, name = client.book, client.book.venue, client.now, client.names.of
    fund = book.balances_of(ZERO_ADDRESS, FUND)
    agreements = sum(party.agreements for party in book.parties.values()) // 2
    totals = f"The guarantee fund holds {usd_text(fund[USDC])}. Open agreements: {agreements:,}."
    _heading(client, "FX venue", totals, fx.holders(client))
    pairs, feeds = [], []
    for feed in book.feeds.values():
        mark, state = _mark(feed.mark.price, feed.mark.published), _feed_state(feed, now)
        if feed.is_pair:
            pairs.append((feed.symbol, percent_text(feed.min_margin_bps), str(feed.legs), *mark, state))
        else:
            feeds.append((feed.symbol, *mark, state))
    _table("Pairs", ("Pair", ">Minimum margin", ">Agreements", ">Mark", "Marked at", "State"), pairs)
    tokens = [client.token(symbol) for symbol in TOKENS]
    rows = []
    for token in tokens:
        number, retires_at = token.number, venue.retires_at[token.number]
        state = "retired" if venue.retired[number] else f"retires {iso(retires_at)}" if retires_at else ""
        amounts = (amount_text(held[number], token.decimals) for held in (venue.held, fund))
        rows.append(
            (token.symbol, token.address, *amounts, percent_text(venue.params.haircuts[number]), state)
        )
    _table("Tokens", ("Token", "Address", ">Held", ">In the fund", ">Haircut", "State"), rows)
    _table("Collateral feeds", ("Feed", ">Mark", "Marked at", "State"), feeds)
    bids = ((name(bid.maker), usd_text(bid.limit), percent_text(bid.premium_bps)) for bid in venue.bids)
    _table("Step-in bids", ("Maker", ">Limit", ">Premium"), bids)
    requests = (
        (name(party), tokens[token].text(request.amount), iso(request.requested_at))
        for (party, token), request in book.withdrawals.items()
    )
    _table("Requests to withdraw", ("Party", ">Amount", "Asked at"), requests)
    frozen = ((name(party), c.phase.name.lower(), iso(c.asserted_at)) for party, c in book.cascades.items())
    _table("Open cascades", ("Party", "Phase", "Asserted at"), frozen)
    _table(
        "Defaulted",
        ("Party",),
        ((name(party),) for party, record in book.parties.items() if record.defaulted),
    )
    _settings(client)


def show_perp(client: PerpClient) -> None:
    book, venue, name = client.book, client.book.venue, client.names.of
    totals = (
        f"It holds {usd_text(venue.held)} of USDC ({venue.token}). "
        f"The insurance fund holds {usd_text(venue.fund)}, and owes {usd_text(venue.owed)}."
    )
    _heading(client, "order book", totals, perp.holders(client))
    markets = (
        (
            market.symbol,
            state_of(market),
            *_mark(market.price, market.resolved_at or market.published),
            ppm_text(market.terms.initial_ppm),
            perp.maintenance_text(market.terms),
            "on" if market.terms.adl else "off",
            ppm_text(market.funding_ppm),
            usd_text(worth(market.sizes[LONG], market.price)),
            usd_text(market.open_interest_cap) if market.open_interest_cap else "none",
        )
        for market in book.markets.values()
    )
    columns = ("Market", "State", ">Mark", "Marked at", ">Initial", ">Maintenance", "ADL", ">Funding/h")
    _table("Markets", (*columns, ">Open interest", ">Cap"), markets)
    orders = (
        (
            str(o.number),
            market.symbol,
            name(o.party),
            decimal_text(o.size, SIZE_DECIMALS),
            price_text(o.price),
        )
        for market in book.markets.values()
        for o in market.bids + market.asks
    )
    _table("Open orders", (">Order", "Market", "Party", ">Size", ">Price"), orders)
    requests = (
        (name(party), usd_text(r.amount), iso(r.requested_at)) for party, r in book.withdrawals.items()
    )
    _table("Requests to withdraw", ("Party", ">Amount", "Asked at"), requests)
    _settings(client)
