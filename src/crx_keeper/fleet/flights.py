"""Our transactions from their signing until the state shows what they did."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from crx_keeper.chain.tickets import Outcome, Ticket
from crx_keeper.fleet.loads import Load

# A transaction found in the journal does not say how long its prices last.
_RECOVERED_SECONDS = 30


@dataclass
class Flight:
    ticket: Ticket
    load: Load | None
    """None if another process signed it, or if a reorg brought it back."""
    block: int
    good_until: float | None
    called_back: bool = False


class Flights:
    def __init__(self, on_end: Callable[[], None]) -> None:
        self._on_end = on_end
        self._flights: dict[Ticket, Flight] = {}
        self.keys: dict[str, Flight] = {}

    def __iter__(self) -> Iterator[Flight]:
        return iter(list(self._flights.values()))

    def add(self, ticket: Ticket, load: Load | None, block: int) -> None:
        if load is None and ticket in self._flights:
            return
        good_until = load.good_until if load else ticket.submitted_at + _RECOVERED_SECONDS
        self._flights[ticket] = flight = Flight(ticket, load, block, good_until)
        self.keys.update(dict.fromkeys(ticket.keys, flight))
        ticket.outcome.add_done_callback(lambda _: self._on_end())

    def free(self, flight: Flight) -> None:
        for key in flight.ticket.keys:
            if self.keys.get(key) is flight:
                del self.keys[key]

    def take_ended(self, indexed: int) -> list[tuple[Flight, Outcome]]:
        """Until its block is indexed, the agents still plan what a transaction has done."""
        ended = []
        for flight in self:
            outcome = flight.ticket.result
            if outcome is not None and (outcome.receipt is None or outcome.receipt.block_number <= indexed):
                del self._flights[flight.ticket]
                self.free(flight)
                ended.append((flight, outcome))
        return ended
