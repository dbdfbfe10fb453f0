"""The third line of defence: auto-deleveraging, or where that is off a halt."""

from heapq import nlargest

from crx_keeper.core.perp import events as ev
from crx_keeper.core.perp.arithmetic import (
    Health,
    bankruptcy_amount,
    close_size,
    limit_price,
    maintenance,
    profit,
    signed,
    worth,
)
from crx_keeper.core.perp.book import Book
from crx_keeper.core.perp.records import MAX_RANKED, Market, Position, State
from crx_keeper.core.perp.rules import ledger
from crx_keeper.core.perp.rules.trial import Trial
from crx_keeper.core.refusal import need


def examined(trial: Trial, party: str, market: int) -> Health:
    account = trial.book.account(party)
    need(account.position(market).size, "NoPosition")
    need(account.last_block != trial.block or not account.touched & 1 << market, "OncePerBlock")
    need(trial.book.can_value(party, trial.now), "StaleMark")
    return trial.book.health(party)


def ranked(book: Book, market: Market, like: int) -> list[tuple[str, Position]]:
    """The first holders of one side: the highest P&L, then the larger, then the older."""
    holders = ((party, book.account(party).position(market.number)) for party in book.holders(market.number))
    return nlargest(
        MAX_RANKED,
        (each for each in holders if each[1].size * like > 0),
        key=lambda each: (profit(market, each[1]), abs(each[1].size), -each[1].opened),
    )


def _deficit(market: Market, size: int, amount: int, health: Health) -> int:
    """The bad debt of closing so much at the mark."""
    change = signed(amount, -size)
    return (
        bankruptcy_amount(market, size, change, health)
        - worth(size, market.price)
        + worth(size + change, market.price)
    )


def deleverage(trial: Trial, party: str, number: int) -> None:
    market, health = trial.market(number, State.OPEN, State.RESOLVED), examined(trial, party, number)
    need(health.equity < 0, "NotBankrupt")
    size, params = trial.book.account(party).position(number).size, trial.book.venue.params
    need(maintenance(market, size) or not health.maintenance, "NoShare")
    # A resolved market has no price risk left, so its draws can wait out the cap.
    wanted, available = abs(size), ledger.unclaimed(trial)
    if market.state == State.OPEN:
        wanted, available = close_size(market, size, params, params.account_cap), ledger.available(trial)
        capped = available < _deficit(market, size, wanted, health)
        need(capped or ledger.unclaimed(trial) < _deficit(market, size, abs(size), health), "FundCanPay")
        if not market.terms.adl:
            need(not market.halted, "AdlOff")
            trial.emit(ev.HaltSet(number, True))
            return
        for best in market.orders(size)[: bool(health.maintenance)]:
            if signed(limit_price(market, size, health, params) - best.price, size) <= 0:
                change = signed(min(wanted, abs(best.size)), -size)
                at_a_loss = -worth(change, best.price) < bankruptcy_amount(market, size, change, health)
                need(at_a_loss and not available, "BookCanFill")
    need(market.terms.adl or available, "AdlOff")
    run(trial, party, number, wanted, available)


def run(trial: Trial, party: str, number: int, wanted: int, available: int) -> None:
    """The fund gives all it can. Then `wanted` is closed, or the whole position if the fund is empty."""
    book = trial.book
    if (help_ := min(available, -book.health(party).equity)) > 0:
        ledger.cover(trial, party, number, help_)
    market, health, size = book.markets[number], book.health(party), book.account(party).position(number).size
    if health.equity >= 0 or not size or not market.terms.adl:
        return
    most = min(wanted, abs(size)) if ledger.unclaimed(trial) else abs(size)
    trial.emit(ev.DeleveragingBegan(party, number, most, health.equity, health.maintenance, trial.block))
    done = paid = 0
    for other, theirs in ranked(book, market, -size):
        if not (change := signed(min(most - abs(done), abs(theirs.size)), -size)):
            break
        done += change
        quote = bankruptcy_amount(market, size, done, health) - paid
        paid += quote
        trial.emit(
            ev.Deleveraged(
                party, number, other, change, quote, profit(market, theirs), theirs.size, theirs.opened
            )
        )
        ledger.trade(trial, other, number, -change, -quote)
    ledger.trade(trial, party, number, done, paid)
