"""Prints the answers of a keeper's console, for `status` and `explain`."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from crx_keeper.cli.render.tables import console, show_table
from crx_keeper.core.units import number_text

_MONEY = (
    *("exposure", "cover", "required", "floor", "free", "owed", "unpaid", "recovered"),
    *("open_interest", "deferred", "pnl"),
)
# Each table's title and fields, by its key in the JSON.
_PANELS = {
    "notices": ("Notices", "code subject detail page"),
    "ladder": ("Ladder", "rung accounts exposure"),
    "cascades": ("Cascades", "party phase done total left_seconds"),
    "markets": ("Markets", "symbol state adl open_interest deferred"),
    "nearest": ("Most at risk", "party rung cover required next symbol tips_at move_bps"),
    "cures": ("Cure clocks", "party agreement clock left_seconds running head_start_seconds"),
    "positions": ("Net positions, in dollars: long is positive", "party net"),
    "withdrawals": ("Withdrawal requests", "party amount token fleet_from anyone_from"),
    "claims": ("Unpaid claims", "party claimant unpaid recovered"),
    "prices": ("Prices", "symbol price age_seconds open hold out"),
    "sides": (
        "Figures",
        "agreement party symbol size pnl status rung owed cover required floor head_start_seconds why",
    ),
    "due": ("Due now", "kind reason since state"),
    "actions": ("Recent actions", "time kind fate reason figures"),
}
_RARE = ("head_start_seconds", "out")
"""Fields that get a column only if a row has a value in it."""
_MAX_ACTIONS = 10


def show_status(answer: Mapping[str, Any]) -> None:
    out = console()
    out.print(
        f"{answer['time']}  {answer['role']}  {'; '.join(answer['not_ready']) or 'ready'}", style="bold"
    )
    if "chain_id" in answer:  # a keeper of release 42d263a does not say
        venue = " ".join(filter(None, (answer["venue_name"], answer["venue"])))
        out.print(without_controls(f"Venue {venue}, on chain {answer['chain_id']}."))
    if outage := answer.get("outage"):
        out.print(without_controls(outage), style="bold red")
    if error := answer.get("history_error"):
        out.print(without_controls(f"Older actions are not shown: {error}"))
    out.print(
        f"Block {answer['block']}, {answer['block_age_seconds']} s old. {answer['due']} actions are due, the oldest "
        f"for {answer['oldest_due_seconds']} s, and {answer['in_flight']} transactions are in flight.\n"
    )
    _panels(answer)


def show_explanation(answer: Mapping[str, Any]) -> None:
    console().print(_text(answer["subject"], answer["names"]), style="bold")
    console().print(_text("\n".join(answer["why"]), answer["names"]) + "\n")
    _panels(answer)


def _panels(answer: Mapping[str, Any]) -> None:
    for key, (title, fields) in _PANELS.items():
        rows: Sequence[Mapping[str, Any]] = answer[key] if isinstance(answer.get(key), list) else ()
        if not rows:
            continue
        if key == "actions":
            rows = rows[:_MAX_ACTIONS]
        shown = [field for field in fields.split() if _is_shown(field, rows)]
        cells = ([_cell(field, row[field], answer["names"]) for field in shown] for row in rows)
        show_table(title, [_heading(field) for field in shown], cells)


def _is_shown(field: str, rows: Sequence[Mapping[str, Any]]) -> bool:
    return any(row.get(field) for row in rows) if field in _RARE else field in rows[0]


def _heading(field: str) -> str:
    words = field.replace("_", " ")
    return f">{words}" if field in _MONEY else words


def _cell(field: str, value: object, names: Mapping[str, str]) -> str:
    if isinstance(value, dict) and field == "net":
        return "  ".join(
            f"{_text(symbol, names)} {number_text(Decimal(net), signed=True)}"
            for symbol, net in value.items()
        )
    if isinstance(value, dict):
        return ", ".join(f"{name} {_cell(name, item, names)}" for name, item in value.items())
    if value is None or isinstance(value, bool):
        return {None: "", True: "yes", False: "no"}[value]
    return number_text(Decimal(str(value))) if field in _MONEY else _text(str(value), names)


def _text(text: str, names: Mapping[str, str]) -> str:
    """Return printable text, with the name of each known address in its place."""
    named = re.sub(r"0x[0-9a-f]{40}\b", lambda match: names.get(match[0], match[0]), text)
    return without_controls(named)


def without_controls(text: str) -> str:
    """Replace control characters, which a terminal would obey, with question marks.

    Unlike `core.text.printable`, it keeps line breaks, and the joiners and spaces that names need.
    """
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)
