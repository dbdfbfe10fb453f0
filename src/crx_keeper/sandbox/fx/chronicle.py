"""What happened in a replay, by the scenario's names. It is read from the chain's logs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from crx_keeper.clock import iso
from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.rules import values
from crx_keeper.core.fx.rules.prices import Last
from crx_keeper.core.units import FUND, NOBODY, USDC, dollars
from crx_keeper.sandbox.fx.scenario import Scenario
from crx_keeper.sandbox.stage import address_of

_TYPES: Mapping[type[ev.Event], str] = {
    ev.BreachStamped: "breach_stamped",
    ev.CureStarted: "cure_started",
    ev.CureBroken: "cure_broken",
    ev.BreachCleared: "breach_cleared",
    ev.ClosedOut: "closed_out",
    ev.InsolvencyAsserted: "insolvency_asserted",
    ev.AssertionFailed: "assertion_failed",
    ev.CalledOff: "assertion_called_off",
    ev.InsolvencyProved: "insolvency_proved",
    ev.Distributed: "claim_paid",
    ev.Defaulted: "defaulted",
}
_NAMED = ("party", "asserter", "claimant", "by")
_AMOUNTS = ("cover", "required", "general", "shortfall", "from_estate", "from_fund", "unpaid")


@dataclass(frozen=True)
class Entry:
    time: int
    type: str
    names: Mapping[str, str]
    amounts: Mapping[str, int] = field(default_factory=dict)

    def as_json(self) -> dict[str, str]:
        amounts = {name: dollars(amount) for name, amount in self.amounts.items()}
        return {"time": iso(self.time), "type": self.type, **self.names, **amounts}


@dataclass(frozen=True)
class Ending:
    status: str
    equity_at_start: int
    equity: int
    unpaid: int


class Chronicle:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.entries: list[Entry] = []
        self.parties: dict[str, Ending] = {}
        self.fund = 0
        self.transactions = 0
        self._names = {address_of(party.name): party.name for party in scenario.parties}
        self._owed: dict[int, tuple[int, int]] = {}
        self._at_start: dict[str, int] = {}

    def begin(self, book: Book) -> None:
        self._at_start = {address: values.equity(book, address, Last(book)) for address in self._names}

    def note(self, event: ev.Event, time: int) -> None:
        if isinstance(event, ev.Seized):
            self._owed[event.agreement] = (event.owed, event.owed - event.claim)
        elif isinstance(event, ev.Paid) and event.amount:
            agreement = self.scenario.agreements[event.agreement - 1]
            names = {"party": agreement.parties[event.amount > 0], "agreement": agreement.name}
            self.entries.append(
                Entry(time, "paid", names, {"amount": abs(event.amount), "debt": abs(event.debt)})
            )
        elif type(event) in _TYPES:
            self.entries.append(self._entry(event, time))

    def _entry(self, event: Any, time: int) -> Entry:
        fields = event.__struct_fields__
        names = {
            name: self._names.get(getattr(event, name), "the fleet") for name in _NAMED if name in fields
        }
        amounts = {name: getattr(event, name) for name in _AMOUNTS if name in fields}
        if "agreement" in fields:
            names["agreement"] = self.scenario.agreements[event.agreement - 1].name
        if isinstance(event, ev.Distributed):
            owed, from_sca = self._owed.pop(event.agreement)
            amounts = {"owed": owed, "from_sca": from_sca} | amounts
        return Entry(time, _TYPES[type(event)], names, amounts)

    def end(self, book: Book) -> None:
        for address, name in self._names.items():
            party = book.party(address)
            status = "default" if party.defaulted else "frozen" if book.is_frozen(address) else "active"
            equity = values.equity(book, address, Last(book))
            self.parties[name] = Ending(status, self._at_start[address], equity, party.unpaid)
        self.fund = book.purse(NOBODY, FUND)[USDC]

    def as_json(self) -> dict[str, object]:
        return {
            "events": [entry.as_json() for entry in self.entries],
            "parties": {
                name: {"status": end.status, "equity": dollars(end.equity), "unpaid": dollars(end.unpaid)}
                for name, end in self.parties.items()
            },
            "fund": dollars(self.fund),
        }
