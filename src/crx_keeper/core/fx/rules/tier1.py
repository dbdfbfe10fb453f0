"""Tier 1: one side of one agreement, from stamp to close-out."""

from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.records import Agreement
from crx_keeper.core.fx.rules import clocks, margin, values
from crx_keeper.core.fx.rules.prices import Current, marks_of
from crx_keeper.core.fx.rules.trial import Trial
from crx_keeper.core.refusal import need


def _stamped(trial: Trial, number: int, party: str) -> tuple[Agreement, int]:
    agreement, side = trial.live(number), trial.side(number, party)
    need(agreement.sides[side].stamped_at, "NotStamped")
    return agreement, side


def _pay_and_check_short(trial: Trial, agreement: Agreement, side: int) -> int:
    prices = Current(trial.book, trial.now)
    debt = margin.pay(trial, agreement.id, marks_of(agreement, prices), prices)
    agreement = trial.agreement(agreement.id)
    cover = values.cover(agreement, side, debt, prices)
    eligible = values.eligible(trial.book, agreement, side, prices)
    need(cover + eligible < agreement.sides[side].required, "NotShort")
    return cover


def _check_covered(trial: Trial, agreement: Agreement, side: int) -> None:
    prices = Current(trial.book, trial.now)
    need(values.excess(agreement, side, values.net(agreement, prices), prices) >= 0, "InsufficientMargin")


def stamp(trial: Trial, number: int, party: str) -> None:
    agreement, side = trial.live(number), trial.side(number, party)
    need(not agreement.sides[side].stamped_at, "AlreadyStamped")
    need(clocks.is_open(trial.book, agreement, trial.now), "MarketClosed")
    cover = _pay_and_check_short(trial, agreement, side)
    trial.emit(ev.BreachStamped(number, party, trial.now, cover, agreement.sides[side].required))


def start_cure(trial: Trial, number: int, party: str) -> None:
    agreement, side = _stamped(trial, number, party)
    need(not agreement.sides[side].dwell_from, "InDwell")
    _check_covered(trial, agreement, side)
    trial.emit(ev.CureStarted(number, party, trial.now))


def break_cure(trial: Trial, number: int, party: str) -> None:
    agreement, side = _stamped(trial, number, party)
    need(agreement.sides[side].dwell_from, "NotInDwell")
    _pay_and_check_short(trial, agreement, side)
    trial.emit(ev.CureBroken(number, party))


def clear(trial: Trial, number: int, party: str) -> None:
    agreement, side = _stamped(trial, number, party)
    dwell_from = agreement.sides[side].dwell_from
    need(dwell_from, "NotInDwell")
    served = clocks.clock(trial.book, agreement, dwell_from, trial.now)
    need(served >= trial.book.venue.params.dwell, "DwellNotServed")
    _check_covered(trial, agreement, side)
    trial.emit(ev.BreachCleared(number, party))


def close_out(trial: Trial, number: int, party: str) -> None:
    agreement, side = _stamped(trial, number, party)
    terms, breach = agreement.terms, agreement.sides[side]
    need(not terms.manual[1 - side] or trial.sender == terms.parties[1 - side], "ManualCloseOut")
    need(not breach.dwell_from, "InDwell")
    need(clocks.is_open(trial.book, agreement, trial.now), "MarketClosed")
    served = clocks.clock(trial.book, agreement, breach.stamped_at, trial.now)
    need(served >= terms.cure_windows[side], "CureWindowOpen")
    need(trial.now >= trial.book.party(party).safe_until, "GracePeriod")

    prices = Current(trial.book, trial.now)
    balance = values.net(agreement, prices)
    cover = values.cover(agreement, side, balance, prices)
    need(values.is_below_floor(agreement, side, cover), "AboveFloor")
    trial.emit(ev.ClosedOut(number, party, cover, breach.required))
    margin.wind_up(trial, number, margin.transfer(trial, number, balance, prices, from_general=False))
