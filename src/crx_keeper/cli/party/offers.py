"""`party offer` and `party accept`."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from crx_keeper.cli.calendar import Holidays
from crx_keeper.cli.party.arguments import Agreement, Side, number
from crx_keeper.cli.transactions import Job, Session, reads, sends
from crx_keeper.errors import InputError

if TYPE_CHECKING:
    from crx_keeper.client import FxClient
    from crx_keeper.client.fx.deals import Deal
    from crx_keeper.client.requests import Request

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Offer an agreement or a position, as a file for the other side to read and accept.",
)

DEFAULT_FILE = Path("offer.json")
OfferFile = Annotated[Path, typer.Argument(metavar="FILE", help="The offer.")]
Out = Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="Where to write the offer.")]
Expires = Annotated[
    str, typer.Option(metavar="WHEN", help="When the offer lapses: a duration or an instant.")
]
Margin = Annotated[str, typer.Option(metavar="SHARE", help="Your margin, such as 2% or 200bps.")]
TheirMargin = Annotated[
    str | None, typer.Option(metavar="SHARE", help="Their margin, if it is not the same.")
]


class _Term(NamedTuple):
    """When a position fixes and settles, and why that is provisional if it is."""

    fixing: str
    settlement: str
    doubt: str | None = None


def _term_of(tenor: str, pair: str, now: int, holidays: Path | None) -> _Term:
    """Return a tenor's market dates, at noon in New York, when every pair's market is open."""
    from crx_keeper.calendar.fx_feeds import pair_named
    from crx_keeper.calendar.holidays import load_overrides
    from crx_keeper.calendar.value_dates import convention_of, noon_of, provisional_note, trade_date_at

    symbol, overrides = pair_named(pair).symbol, load_overrides(holidays) if holidays else None
    dates = convention_of(symbol, overrides).dates(trade_date_at(now), tenor)
    return _Term(
        noon_of(dates.fixing).isoformat(),
        noon_of(dates.settlement).isoformat(),
        provisional_note(symbol, dates, overrides),
    )


def _offer(
    session: Session,
    build: "Job[FxClient, Deal]",
    expires: str,
    out: Path,
    annotate: "Callable[[Request], Request] | None" = None,
) -> None:
    """Record the consent. The file is written just before, so that no consent is ever without its file."""
    import inspect
    from dataclasses import replace

    from crx_keeper.cli.render.requests import show_result
    from crx_keeper.client.fx import offers
    from crx_keeper.client.fx.offer_file import write_offer

    async def run(client: "FxClient") -> None:
        deal = build(client)
        request, made = await offers.offer(client, await deal if inspect.isawaitable(deal) else deal, expires)
        if annotate:
            request = annotate(request)
        if not session.dry_run:
            await _check_replaceable(client, out)
            note = f"The offer is in {out}. The other side runs: crx-keeper party accept {out}"
            request = replace(
                request, notes=(*request.notes, note), figures={**request.figures, "file": str(out)}
            )
        write = None if session.dry_run else lambda: write_offer(client, made, out)
        show_result(client, await session.carry_out(client, request, write), as_json=session.as_json)

    session.read(run, needs_key=session.needs_key)


async def _check_replaceable(client: "FxClient", out: Path) -> None:
    """Refuse to overwrite anything but an offer that is over. The file of an open one is needed to cancel it."""
    from crx_keeper.client.fx.consents import standing_of
    from crx_keeper.client.fx.offer_file import read_offer

    if not out.exists() or (out.is_file() and not out.stat().st_size):
        return
    try:
        old = read_offer(client, out)
    except InputError:
        raise InputError(f"{out} exists already: move it, or give --out another name") from None
    if (await standing_of(client, old)).state == "open":
        raise InputError(f"{out} holds an offer that is still open: cancel that, or give --out another name")


@app.command()
@sends
def agreement(
    session: Session,
    counterparty: Annotated[str, typer.Argument(metavar="PARTY", help="The other side's name or address.")],
    cure_window: Annotated[
        str, typer.Option(metavar="DURATION", help="Your time to cure a stamp, such as 4h of open time.")
    ] = "0",
    their_cure_window: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Theirs, if it is not the same.")
    ] = None,
    floor: Annotated[
        str,
        typer.Option(metavar="SHARE", help="The share of required margin below which a side is closed out."),
    ] = "60%",
    manual: Annotated[bool, typer.Option("--manual", help="Only you may close out in your favour.")] = False,
    their_manual: Annotated[
        bool, typer.Option("--their-manual", help="Only they may close out in their favour.")
    ] = False,
    haircut: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TOKEN=SHARE", help="A haircut other than the venue's. 100% excludes the token."
        ),
    ] = None,
    expires: Expires = "1d",
    out: Out = DEFAULT_FILE,
) -> None:
    """Offer an agreement, which positions are then added to.

    \b
    Example:
      crx-keeper party offer agreement bob --cure-window 1h --key-file alice.key
    """
    from crx_keeper.client.fx import offers

    haircuts: dict[str, str] = {}
    for entry in haircut or ():
        token, equals, share = entry.partition("=")
        if not equals or token.strip().upper() in haircuts:
            raise InputError(f"--haircut {entry[:40]!r}: give each token once, as in EURC=10%")
        haircuts[token.strip().upper()] = share

    def build(client: "FxClient") -> "Deal":
        return offers.new_agreement(
            client,
            counterparty,
            cure_window=cure_window,
            their_cure_window=their_cure_window,
            floor=floor,
            manual=manual,
            their_manual=their_manual,
            haircuts=haircuts,
        )

    _offer(session, build, expires, out)


@app.command()
@sends
def position(
    session: Session,
    agreement: Agreement,
    side: Side,
    notional: Annotated[str, typer.Argument(metavar="NOTIONAL", help="The dollars that you buy or sell.")],
    pair: Annotated[str, typer.Argument(metavar="PAIR", help="Such as USD/MXN.")],
    margin: Margin,
    fixing: Annotated[
        str | None, typer.Option(metavar="WHEN", help="An instant, or a duration such as 90d.")
    ] = None,
    tenor: Annotated[
        str | None,
        typer.Option(help="In place of --fixing: the market's dates for a tenor such as 1M or 2Y."),
    ] = None,
    holidays: Holidays = None,
    rate: Annotated[str | None, typer.Option(metavar="PRICE", help="By default, the market's now.")] = None,
    their_margin: TheirMargin = None,
    settlement: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="An instant, or a duration from the fixing. By default, 2d."),
    ] = None,
    dealer: Annotated[
        str | None, typer.Option(metavar="PARTY", help="Make it the first of this side's two mirrored legs.")
    ] = None,
    expires: Expires = "15m",
    out: Out = DEFAULT_FILE,
) -> None:
    """Offer a position in an agreement. The buyer of dollars loses if the rate falls.

    \b
    Example:
      crx-keeper party offer position 1 buy 1000000 USD/MXN --rate 20 --margin 2% \\
          --fixing 90d --key-file alice.key
    """
    from dataclasses import replace

    from crx_keeper.client.fx import offers

    if tenor is not None and (fixing is not None or settlement is not None):
        raise InputError("--tenor sets both dates: leave out --fixing and --settlement")
    if tenor is None and fixing is None:
        raise InputError("give --tenor, such as 3M, or --fixing")
    if fixing is not None and re.fullmatch(r"[0-9]+ ?[MWwYy]", fixing.strip()):
        raise InputError(
            f"--fixing takes no weeks or years, and M could be months or minutes: give --tenor {fixing} "
            "for the market's dates, or write days, as in 90d"
        )
    term = _Term(fixing or "", "2d" if settlement is None else settlement)

    def annotate(request: "Request") -> "Request":
        notes = request.notes
        if term.doubt:
            notes += (f"The dates are provisional: {term.doubt}. The position keeps them even so.",)
        return replace(request, notes=notes, figures={**request.figures, "provisional": bool(term.doubt)})

    async def build(client: "FxClient") -> "Deal":
        nonlocal term
        if tenor is not None:
            term = _term_of(tenor, pair, client.now, holidays)
        return await offers.new_position(
            client,
            agreement,
            side,
            notional,
            pair,
            margin=margin,
            fixing=term.fixing,
            rate=rate,
            their_margin=their_margin,
            settlement=term.settlement,
            dealer=dealer,
        )

    _offer(session, build, expires, out, annotate)


@app.command()
@sends
def mirror(
    session: Session,
    first: Annotated[
        int, typer.Argument(parser=number, metavar="POSITION", help="The first leg, offered with --dealer.")
    ],
    agreement: Agreement,
    margin: Margin,
    rate: Annotated[str | None, typer.Option(metavar="PRICE", help="By default, the first leg's.")] = None,
    their_margin: TheirMargin = None,
    expires: Expires = "15m",
    out: Out = DEFAULT_FILE,
) -> None:
    """Offer the mirror of a dealer's position, in another agreement. The two end together.

    \b
    Example:
      crx-keeper party offer mirror 1 2 --margin 2% --key-file dealer.key
    """
    from crx_keeper.client.fx import offers

    async def build(client: "FxClient") -> "Deal":
        return await offers.new_mirror(
            client, first, agreement, margin=margin, rate=rate, their_margin=their_margin
        )

    _offer(session, build, expires, out)


@app.command()
@reads
def show(session: Session, file: OfferFile) -> None:
    """Check an offer against the chain, and say it in words. It needs no key.

    \b
    Example:
      crx-keeper party offer show offer.json
    """
    from crx_keeper.client.fx.consents import standing_of
    from crx_keeper.client.fx.offer_file import offer_json, read_offer
    from crx_keeper.errors import KeeperError

    async def run(client: "FxClient") -> None:
        made = read_offer(client, file)
        standing = await standing_of(client, made)
        if standing.state == "unconsented":
            raise KeeperError(standing.sentence)
        terms = made.deal.describe(client)
        if session.as_json:
            print(json.dumps({"state": standing.state, "terms": terms, "offer": offer_json(client, made)}))
            return
        print(f"From {client.names.of(made.offerer)} to {client.names.of(made.offeree)}, {made.deal.title}:")
        print("".join(f"  {line}\n" for line in terms) + f"Now: {standing.sentence}.")

    session.read(run)


@app.command()
@sends
def cancel(session: Session, file: OfferFile) -> None:
    """Take back your offer.

    \b
    Example:
      crx-keeper party offer cancel offer.json --key-file alice.key
    """
    from crx_keeper.client.fx import offers
    from crx_keeper.client.fx.offer_file import read_offer

    session.send(lambda client: offers.cancel_offer(client, read_offer(client, file)))


@sends
def accept(session: Session, file: OfferFile) -> None:
    """Accept an offer. Read it first, with --dry-run.

    A file that was changed, has expired, was used or cancelled, or is for another venue, is refused.

    \b
    Example:
      crx-keeper party accept offer.json --key-file bob.key
    """
    from crx_keeper.client.fx import offers
    from crx_keeper.client.fx.offer_file import read_offer

    session.send(lambda client: offers.accept(client, read_offer(client, file)))
