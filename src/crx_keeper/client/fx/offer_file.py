"""The file of an offer: JSON that a person can read, and from which the call is rebuilt.

The file proves nothing. What binds is the consent on the chain, which is to the digest of exactly these terms.
"""

import json
import re
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta, Struct

from crx_keeper.client.amounts import duration_text, parse_amount, parse_bps, parse_price, percent_text
from crx_keeper.client.fx.client import FxClient
from crx_keeper.client.fx.deals import Deal, Mirror
from crx_keeper.client.names import parse_address
from crx_keeper.clock import iso
from crx_keeper.core.fx.records import Position, Terms
from crx_keeper.core.text import printable
from crx_keeper.core.units import TOKENS, dollars, price_text
from crx_keeper.errors import InputError
from crx_keeper.inputs.files import read_text
from crx_keeper.inputs.toml import convert
from crx_keeper.inputs.values import error_context, parse_duration, parse_instant

FORMAT = "crx-keeper offer"
OFFER_VERSION = 1
MAX_BYTES = 65_536

_Number = Annotated[int, Meta(ge=0, le=2**62)]


class Offer(NamedTuple):
    """A deal that `offerer` consents to until `expires`. Its consent is in a block after `after_block`."""

    deal: Deal
    offerer: str
    expires: int
    after_block: int

    @property
    def offeree(self) -> str:
        return self.deal.other_than(self.offerer)


class _Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """An object of the file. A key that is not read could mislead a person, so it is refused."""


class _Side(_Table, frozen=True, kw_only=True):
    party: str
    cure_window: str
    manual_close_out: bool


class _Agreement(_Table, frozen=True, kw_only=True):
    sides: tuple[_Side, _Side]
    floor: str
    haircuts: dict[str, str]


class _Mirror(_Table, frozen=True, kw_only=True):
    dealer: str
    of_position: _Number | None


class _Position(_Table, frozen=True, kw_only=True):
    agreement: _Number
    pair: str
    buyer: str
    seller: str
    notional_usd: str
    rate: str
    buyer_margin: str
    seller_margin: str
    fixing: str
    settlement: str
    mirror: _Mirror | None = None


class _File(_Table, frozen=True, kw_only=True, rename={"offerer": "from", "offeree": "to"}):
    format: str
    version: int
    chain_id: _Number
    venue: str
    offerer: str
    offeree: str
    expires: str
    agreement: _Agreement | None = None
    position: _Position | None = None
    after_block: _Number
    digest: str


def offer_json(client: FxClient, offer: Offer) -> dict[str, object]:
    """Return the content of an offer's file."""
    deal, what = offer.deal, offer.deal.what
    agreement = position = None
    if isinstance(what, Terms):
        first, second = (
            _Side(party=party, cure_window=duration_text(window), manual_close_out=manual)
            for party, window, manual in zip(what.parties, what.cure_windows, what.manual, strict=True)
        )
        haircuts = dict(zip(TOKENS, map(percent_text, what.haircuts), strict=True))
        agreement = _Agreement(sides=(first, second), floor=percent_text(what.floor_bps), haircuts=haircuts)
    else:
        link = deal.mirror
        position = _Position(
            agreement=what.agreement,
            pair=client.book.feeds[what.pair].symbol,
            buyer=deal.parties[what.long],
            seller=deal.parties[1 - what.long],
            notional_usd=dollars(what.notional),
            rate=price_text(what.rate),
            buyer_margin=percent_text(what.margin_bps[what.long]),
            seller_margin=percent_text(what.margin_bps[1 - what.long]),
            fixing=iso(what.fixing),
            settlement=iso(what.settlement),
            mirror=None if link is None else _Mirror(dealer=link.dealer, of_position=link.first or None),
        )
    file = _File(
        format=FORMAT,
        version=OFFER_VERSION,
        chain_id=client.config.chain.id,
        venue=client.address,
        offerer=offer.offerer,
        offeree=offer.offeree,
        expires=iso(offer.expires),
        agreement=agreement,
        position=position,
        after_block=offer.after_block,
        digest=f"0x{deal.digest(client).hex()}",
    )
    return dict(msgspec.to_builtins(file))


def write_offer(client: FxClient, offer: Offer, path: Path) -> None:
    try:
        path.write_text(json.dumps(offer_json(client, offer), indent=2) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def read_offer(client: FxClient, path: Path) -> Offer:
    """Read an offer for this venue. Raise InputError if it is damaged, changed, or for another venue."""
    text = read_text(path, MAX_BYTES)
    try:
        with error_context(str(path)):
            return _offer_of(client, _parse(text))
    except InputError as error:
        raise InputError(printable(str(error))) from None  # it may quote the other side's text


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a repeated key: a person would read the first, and a parser the last."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key[:40]!r} is there twice")
        table[key] = value
    return table


def _parse(text: str) -> _File:
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}: this is not JSON ({error.msg}): ask for the file as `party offer` wrote it"
        ) from None
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError("it has a number that is too long, or values nested too deeply") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"this is not an offer from `crx-keeper party offer`: its format is not {FORMAT!r}")
    version = data.get("version")
    if type(version) is not int or version != OFFER_VERSION:
        raise InputError(f"version: this release reads version {OFFER_VERSION}, not {str(version)[:20]!r}")
    return convert(data, _File, "the offer")


def _offer_of(client: FxClient, file: _File) -> Offer:
    chain_id = client.config.chain.id
    if (file.chain_id, file.venue.lower()) != (chain_id, client.address):
        raise InputError(
            f"this offer is for the venue {file.venue[:42]} on chain {file.chain_id}, "
            f"but the configuration names {client.address} on chain {chain_id}"
        )
    if file.agreement is not None and file.position is None:
        with error_context("agreement"):
            deal = _agreement_deal(file.agreement)
    elif file.position is not None and file.agreement is None:
        with error_context("position"):
            deal = _position_deal(client, file.position)
    else:
        raise InputError("an offer has either an agreement or a position")
    offerer, offeree = parse_address(file.offerer), parse_address(file.offeree)
    if offerer == offeree or {offerer, offeree} != set(deal.parties):
        raise InputError("`from` and `to` are not the two sides of the deal: the file was changed")
    if not re.fullmatch(f"0x{deal.digest(client).hex()}", file.digest, re.IGNORECASE):
        raise InputError("its terms do not match its digest, so it was changed after it was offered")
    with error_context("expires"):
        return Offer(deal, offerer, parse_instant(file.expires), file.after_block)


def _agreement_deal(table: _Agreement) -> Deal:
    first, second = table.sides
    if set(table.haircuts) != set(TOKENS):
        raise InputError(f"haircuts must name exactly {', '.join(TOKENS)}")
    terms = Terms(
        parties=(parse_address(first.party), parse_address(second.party)),
        cure_windows=(parse_duration(first.cure_window), parse_duration(second.cure_window)),
        manual=(first.manual_close_out, second.manual_close_out),
        floor_bps=parse_bps(table.floor),
        haircuts=tuple(parse_bps(table.haircuts[symbol]) for symbol in TOKENS),
    )
    return Deal(terms.parties, terms)


def _position_deal(client: FxClient, table: _Position) -> Deal:
    parties = client.agreement(table.agreement).terms.parties
    buyer, seller = parse_address(table.buyer), parse_address(table.seller)
    if {buyer, seller} != set(parties):
        sides = " and ".join(map(client.names.in_full, parties))
        raise InputError(f"the sides of agreement {table.agreement} are {sides}, not those in the file")
    long = parties.index(buyer)
    of_buyer, of_seller = parse_bps(table.buyer_margin), parse_bps(table.seller_margin)
    position = Position(
        agreement=table.agreement,
        pair=client.pair(table.pair).number,
        long=long,
        notional=parse_amount(table.notional_usd),
        rate=parse_price(table.rate),
        margin_bps=(of_seller, of_buyer) if long else (of_buyer, of_seller),
        fixing=parse_instant(table.fixing),
        settlement=parse_instant(table.settlement),
    )
    link = table.mirror
    return Deal(
        parties, position, None if link is None else Mirror(parse_address(link.dealer), link.of_position or 0)
    )
