"""What happened in a replay or a stress of the FX venue, read from its events."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal

from msgspec.structs import asdict

from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.rules import valuation
from crx_keeper.core.fx.rules.prices import LastPrices
from crx_keeper.core.units import DECIMALS, FUND, OUTSIDE, TOKENS, USDC, ZERO_ADDRESS, dollars, price_text
from crx_keeper.sandbox.fx.opening_gains import OpeningGains
from crx_keeper.sandbox.fx.scenario.spec import Scenario
from crx_keeper.sandbox.replay.chain_report import ChainReport, Losses
from crx_keeper.sandbox.replay.timeline import Entry, entries_as_json

_ENTRY_TYPES: Mapping[type[ev.Event], str] = {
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
    ev.SteppedIn: "stepped_in",
    ev.Defaulted: "defaulted",
    ev.PositionFixed: "position_fixed",
    ev.PositionSettled: "position_settled",
    ev.Unwound: "mirror_unwound",
    ev.Recovered: "claim_recovered",
}
_NOTED = frozenset({*_ENTRY_TYPES, ev.Seized, ev.Paid, ev.WithdrawalSet, ev.Moved})
_ADDRESS_FIELDS = ("party", "asserter", "claimant", "by", "maker")
_AMOUNT_FIELDS = (
    "cover",
    "required",
    "general",
    "shortfall",
    "from_estate",
    "from_fund",
    "unpaid",
    "premium",
    "recovered",
    "amount",
)


@dataclass(frozen=True)
class FinalState:
    """How a party ended. `unpaid` is what waterfalls failed to pay it, less what it has recovered."""

    status: str
    equity_at_start: int
    equity: int
    unpaid: int


class Timeline:
    """Turns the venue's events into entries, with names in place of addresses."""

    def __init__(
        self, names: Mapping[str, str], agreement_name: Callable[[int], str], scenario: Scenario | None = None
    ) -> None:
        self._scenario = scenario
        self.names = names
        """The names of the parties to account for, by address. Any other party is shown by its address."""
        self.agreement_name = agreement_name
        self.entries: list[Entry] = []
        self.events: list[tuple[int, ev.Event]] = []
        self.parties: dict[str, FinalState] = {}
        self.fund = 0
        self.fund_at_start = 0
        self.chain: ChainReport | None = None
        self.opening: OpeningGains | None = None
        """The gains with which a scenario's book opened. A live venue has none."""
        self.transactions = 0
        self._seized: dict[int, tuple[int, int]] = {}
        """What was owed, and how much of it the SCA paid, by seized agreement."""
        self._unwound: set[int] = set()
        self._equity_at_start: dict[str, int] = {}

    def begin(self, book: Book) -> None:
        """Record each party's equity, and the fund, at the start."""
        self._equity_at_start = {
            address: valuation.equity(book, address, LastPrices(book)) for address in self.names
        }
        self.fund_at_start = book.balances_of(ZERO_ADDRESS, FUND)[USDC]
        if self._scenario is not None:
            marks = {feed.symbol: feed.mark.price for feed in book.feeds.values()}
            self.opening = OpeningGains(self._scenario, marks)

    def note(self, event: ev.Event, time: int, book: Book) -> None:
        """Add an entry for an event, if it is worth showing. `book` has the event applied."""
        if type(event) not in _NOTED:
            return
        if isinstance(event, ev.Seized):
            self._seized[event.agreement] = (event.owed, event.owed - event.claim)
        elif isinstance(event, ev.Paid) and event.amount:
            first, second = book.agreements[event.agreement].terms.parties
            payer = second if event.amount > 0 else first
            if not book.is_frozen(payer):  # a frozen party's payments are shown in its waterfall
                names = {
                    "party": self.names.get(payer, payer),
                    "agreement": self.agreement_name(event.agreement),
                }
                self.entries.append(
                    Entry(time, "paid", names, {"amount": abs(event.amount), "debt": abs(event.debt)})
                )
        elif isinstance(event, ev.PositionSettled) and event.number in self._unwound:
            self._unwound.remove(event.number)  # it ended early, and did not reach its settlement
        elif isinstance(event, ev.WithdrawalSet) and event.amount:
            self.entries.append(
                self._withdrawal(time, "withdrawal_requested", event.party, event.token, event.amount)
            )
        elif isinstance(event, ev.Moved) and event.target == OUTSIDE and event.payer in self.names:
            self.entries.append(self._withdrawal(time, "withdrawn", event.payer, event.token, event.amount))
        elif type(event) in _ENTRY_TYPES:
            self.entries.append(self._entry(event, time, book))

    def _withdrawal(self, time: int, kind: str, party: str, token: int, amount: int) -> Entry:
        tokens = f"{Decimal(amount).scaleb(-DECIMALS[token]).normalize():f}"
        return Entry(
            time, kind, {"party": self.names.get(party, party), "token": TOKENS[token], "tokens": tokens}
        )

    def _entry(self, event: ev.Event, time: int, book: Book) -> Entry:
        fields = asdict(event)
        addresses = {name: fields[name] for name in _ADDRESS_FIELDS if name in fields}
        names = {name: self.names.get(address, address) for name, address in addresses.items()}
        amounts = {name: fields[name] for name in _AMOUNT_FIELDS if name in fields}
        if "agreement" in fields:
            names["agreement"] = self.agreement_name(fields["agreement"])
        if isinstance(event, ev.InsolvencyAsserted) and event.asserter not in self.names:
            names["asserter"] = "the fleet"
        elif isinstance(event, ev.CalledOff) and event.by == ZERO_ADDRESS:
            names["by"] = "its debtors"
        elif isinstance(event, ev.ClosedOut):
            closed = book.agreements[event.agreement]
            amounts["floor"] = valuation.floor_up(closed, closed.side_of(event.party))
        elif isinstance(event, ev.Unwound):
            self._unwound.add(event.number)
            names |= {"party": self.names.get(event.dealer, event.dealer), "price": price_text(event.price)}
        elif isinstance(event, ev.Distributed):
            owed, from_sca = self._seized.pop(event.agreement, (sum(amounts.values()), 0))
            amounts = {"owed": owed, "from_sca": from_sca} | amounts
        elif isinstance(event, ev.PositionFixed):
            agreement = book.agreements[event.agreement]
            [long] = [
                agreement.terms.parties[held.position.long]
                for held in agreement.positions
                if held.number == event.number
            ]
            names |= {"party": self.names.get(long, long), "price": price_text(event.price)}
        return Entry(time, _ENTRY_TYPES[type(event)], names, amounts)

    def end(self, book: Book) -> None:
        """Sort the entries, and record the final state of each party and of the fund."""
        self.entries.sort(key=lambda entry: entry.time)
        for address, name in self.names.items():
            party = book.party(address)
            if party.defaulted:
                status = "default"
            elif book.is_frozen(address):
                status = "frozen"
            else:
                status = "active"
            self.parties[name] = FinalState(
                status=status,
                equity_at_start=self._equity_at_start[address],
                equity=valuation.equity(book, address, LastPrices(book)),
                unpaid=party.unpaid,
            )
        self.fund = book.balances_of(ZERO_ADDRESS, FUND)[USDC]

    def losses(self) -> Losses:
        unpaid = {name: end.unpaid for name, end in self.parties.items() if end.unpaid}
        equity = {name: end.equity for name, end in self.parties.items()}
        return Losses(sum(unpaid.values()), self.fund_at_start - self.fund, unpaid, equity)

    def as_json(self) -> dict[str, object]:
        return {
            **entries_as_json(self.entries),
            "parties": {
                name: {"status": end.status, "equity": dollars(end.equity), "unpaid": dollars(end.unpaid)}
                for name, end in self.parties.items()
            },
            "fund": dollars(self.fund),
            **({"opening": self.opening.as_json()} if self.opening else {}),
            **({"chain": self.chain.as_json()} if self.chain else {}),
        }
