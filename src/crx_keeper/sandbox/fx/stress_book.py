"""The book that `stress` shocks: a live venue's, or a scenario's."""

import asyncio
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from crx_keeper.core.fx.book import Book
from crx_keeper.core.units import dollars
from crx_keeper.errors import InputError
from crx_keeper.fleet.connections import connect
from crx_keeper.fleet.fleet import Fleet
from crx_keeper.fleet.settings import load_config
from crx_keeper.inputs.values import at
from crx_keeper.keepers.policy import Policy
from crx_keeper.sandbox.fx import telling
from crx_keeper.sandbox.fx.chronicle import Chronicle
from crx_keeper.sandbox.fx.script import FxScript, chronicle_of
from crx_keeper.sandbox.fx.stress import opening_book
from crx_keeper.sandbox.kinds import script_of


class Subject(NamedTuple):
    book: Book
    chronicle: Chronicle
    policy: Policy
    now: int
    warnings: Sequence[str] = ()


def of_scenario(path: Path) -> Subject:
    if not isinstance(script := script_of(path), FxScript):
        raise InputError(f"{path}: only an FX venue can be stressed")
    scenario = script.scenario
    with at(str(path)):
        return Subject(
            opening_book(scenario), chronicle_of(scenario), Policy(), scenario.start + 1, scenario.warnings
        )


def of_venue(path: Path, environment: Mapping[str, str]) -> Subject:
    config = load_config(path, environment, unsigned=True)

    async def read() -> tuple[object, int]:
        async with connect(config, sends=False) as parts:
            await (fleet := Fleet(config, parts)).catch_up()
            fleet.venue.replica.forget(fleet.venue.replica.mark())
            return fleet.venue.replica.book, fleet.chain_time() or int(parts.clock.now())

    book, now = asyncio.run(read())
    if not isinstance(book, Book):
        raise InputError(f"{path}: only an FX venue can be stressed")
    shown = [config.names.get(address, address) for address in book.parties]
    names = {
        address: name if name == address or shown.count(name) == 1 else f"{name} ({address})"
        for address, name in zip(book.parties, shown, strict=True)
        if book.party(address).agreements
    }
    return Subject(book, Chronicle(names, lambda number: f"#{number}"), config.policy, now)


def summary(chronicle: Chronicle) -> dict[str, object]:
    kinds = {"stamped": "breach_stamped", "closed_out": "closed_out", "defaulted": "defaulted"}
    who = {
        name: list(dict.fromkeys(e.names["party"] for e in chronicle.entries if e.type == kind))
        for name, kind in kinds.items()
    }
    passed_on = sum(claims[-1].parts["unpaid"] for _, claims in telling.waterfalls(chronicle))
    return {
        **who,
        "unpaid": dollars(passed_on),
        "fund_draw": dollars(chronicle.fund_at_start - chronicle.fund),
    }
