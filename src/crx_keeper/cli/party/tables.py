"""Prints statements. Dollars are rounded to the cent here, and exact in JSON."""

import json
from collections.abc import Mapping, Sequence
from decimal import Decimal

import msgspec

from crx_keeper.cli.render.tables import show_table
from crx_keeper.client.amounts import percent_text
from crx_keeper.client.fx import statement as fx
from crx_keeper.client.names import Names
from crx_keeper.client.perp import statement as perp
from crx_keeper.client.statements import Header
from crx_keeper.core.units import number_text


def show_json(value: object) -> None:
    print(
        json.dumps(msgspec.to_builtins(value, builtin_types=(Decimal,)), default=lambda number: f"{number:f}")
    )


def _usd(amount: Decimal) -> str:
    return number_text(amount, 2)


def _held(balances: Mapping[str, Decimal]) -> str:
    return ", ".join(f"{amount:,f} {symbol}" for symbol, amount in balances.items() if amount) or "nothing"


def _show_header(found: Header, names: Names) -> None:
    print(f"{names.in_full(found.party)}, at block {found.block}, {found.at}")
    print(f"Roles: {', '.join(found.roles) or 'none, so it is not admitted'}")
    print(f"Wallet: {_held(found.wallet)}; {found.ether:.6f} ether")


def _show_notes(notes: Sequence[str]) -> None:
    print("".join(f"{note}\n" for note in notes))


def _next_step(side: fx.SideRow) -> str:
    if side.status == "in_dwell":
        return (
            f"in its dwell: clears {f'at {side.clears_at}' if side.clears_at else 'after the market reopens'}"
        )
    if side.status == "stamped":
        deadline = f"by {side.cure_by}" if side.cure_by else "before its window ends"
        cure = (side.cure or Decimal()).quantize(Decimal("0.01"), "ROUND_UP")
        return f"STAMPED: {f'deposit {_usd(cure)} and ' if cure else ''}cure {deadline}"
    return "\n".join(map(_stamp_rate, side.stamp_rates)) or "-"


def _stamp_rate(stamp: fx.StampRate) -> str:
    if stamp.rate is None:
        return f"{stamp.pair}: at no rate"
    if stamp.rate == stamp.mark:
        return f"{stamp.pair}: now"
    direction = "below" if stamp.rate < stamp.mark else "above"
    return f"{stamp.pair} {direction} {stamp.rate:f} ({number_text(100 * (stamp.rate / stamp.mark - 1), 2, signed=True)}%)"


def show_fx(found: fx.Statement, names: Names) -> None:
    _show_header(found, names)
    print(f"General balance: {_held(found.general)}")
    print(f"It owes ${_usd(found.owes)}, and is owed ${_usd(found.is_owed)}.")
    notes = [
        f"It asked to withdraw {row.amount:,f} {row.token}: the keeper completes that from {row.completes_at}, "
        f"and anyone from {row.anyone_from}."
        for row in found.withdrawals
    ]
    notes += [
        f"{names.of(row.defaulter)} defaulted, and still owes {names.of(row.claimant)} ${_usd(row.unpaid)}."
        for row in found.claims
    ]
    if found.bid:
        notes.append(
            f"It bids for ${_usd(found.bid.limit)} of notional, at {percent_text(found.bid.premium_bps)}."
        )
    if found.frozen or found.defaulted:
        notes.append("It has defaulted." if found.defaulted else "It is frozen while its solvency is tested.")
    _show_notes([*notes, *found.notes] if found.agreements else [*notes, "It has no agreement."])
    if found.agreements:
        show_table(
            "Agreements",
            (">Agreement", "Side", "SCA", ">Owes", ">Cover", ">Required", "Stamped at"),
            (
                (
                    str(row.number),
                    names.of(side.party),
                    _held(side.sca),
                    *map(_usd, (side.owes, side.cover, side.required)),
                    _next_step(side) if row.live else "closed out",
                )
                for row in found.agreements
                for side in row.sides
            ),
        )
    if any(row.positions for row in found.agreements):
        show_table(
            "Positions",
            (
                ">Position",
                ">Agreement",
                "Side",
                ">Notional",
                "Pair",
                ">Rate",
                ">Mark",
                ">Result",
                "Fixing",
                "Mirror",
            ),
            (
                (
                    str(held.number),
                    str(row.number),
                    held.side,
                    _usd(held.notional),
                    held.pair,
                    f"{held.rate:f}",
                    f"{held.mark:f}",
                    _usd(held.result),
                    f"fixed; settles {held.settlement}" if held.is_fixed else held.fixing,
                    str(held.mirror or "awaited") if held.dealer else "",
                )
                for row in found.agreements
                for held in row.positions
            ),
        )


def show_orders(title: str, orders: Sequence[perp.OrderRow], names: Names) -> None:
    rows = (
        (str(o.number), names.of(o.party), o.side, f"{o.size:,f}", o.market, f"{o.price:f}") for o in orders
    )
    show_table(title, (">Order", "Party", "Side", ">Size", "Market", ">Price"), rows)


def show_perp(found: perp.Statement, names: Names) -> None:
    _show_header(found, names)
    print(
        f"Equity ${_usd(found.equity)}, of which ${_usd(found.free)} is free. "
        f"Initial margin ${_usd(found.initial)}, maintenance margin ${_usd(found.maintenance)}."
    )
    notes = [
        f"It asked to withdraw ${_usd(row.amount)}, due from {row.completes_at}." for row in found.withdrawals
    ]
    _show_notes([*notes, *(["It can be liquidated now."] if found.liquidatable else []), *found.notes])
    if found.positions:
        show_table(
            "Positions",
            ("Market", "Side", ">Size", ">Entry", ">Mark", ">Profit", ">Funding", ">Liquidated at"),
            (
                (
                    held.market,
                    held.side,
                    f"{held.size:,f}",
                    f"{held.entry:f}",
                    f"{held.mark:f}",
                    _usd(held.profit),
                    _usd(held.funding),
                    "no price" if held.liquidation_price is None else f"{held.liquidation_price:f}",
                )
                for held in found.positions
            ),
        )
    if found.orders:
        show_orders("Orders", found.orders, names)
