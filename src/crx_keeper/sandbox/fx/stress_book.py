"""The book that `stress` shocks: a live venue's, or a scenario's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from crx_keeper.chain.fx.binding import snapshot_tables
from crx_keeper.core.fx.book import Book
from crx_keeper.core.units import dollars
from crx_keeper.errors import InputError
from crx_keeper.inputs.values import error_context
from crx_keeper.keepers.policy import Policy
from crx_keeper.memory import building
from crx_keeper.sandbox.devnet.limits import ChainLimits
from crx_keeper.sandbox.fx.replay import timeline_of
from crx_keeper.sandbox.fx.scenario.reader import load_scenario
from crx_keeper.sandbox.fx.stress import opening_book
from crx_keeper.sandbox.fx.summary import waterfalls
from crx_keeper.sandbox.fx.timeline import Timeline
from crx_keeper.sandbox.replay.scenario_file import kind_of, parse_scenario
from crx_keeper.sandbox.stress.books import LiveBook, copy_tables, read_live


@dataclass(frozen=True)
class StressInput:
    """A book to shock, with the time, the policy and the empty timeline that a stress needs."""

    book: Book
    timeline: Timeline
    policy: Policy
    now: int
    warnings: Sequence[str] = ()
    chain: ChainLimits | None = None
    notes: Sequence[str] = ()


def of_scenario(path: Path, data: Mapping[str, object] | None = None) -> StressInput:
    """Return the opening book of a scenario file. `data` is the file, if it has been parsed."""
    data = parse_scenario(path) if data is None else data
    if kind_of(path, data) != "fx":
        raise InputError(f"{path}: this is not an FX venue")
    scenario = load_scenario(path, data)
    with error_context(str(path)), building():
        return StressInput(
            book=opening_book(scenario),
            timeline=timeline_of(scenario),
            policy=Policy(),
            now=scenario.start + 1,
            warnings=scenario.warnings,
            chain=scenario.chain,
            notes=scenario.notes,
        )


def of_venue(path: Path, environment: Mapping[str, str]) -> StressInput:
    """Sync with the live venue that a config file names, and return its book. It sends nothing."""
    return of_live(read_live(path, environment))


def of_live(live: LiveBook) -> StressInput:
    book = live.book
    if not isinstance(book, Book):
        raise InputError("this is not an FX venue")
    names = {
        address: name for address, name in live.names(book.parties).items() if book.party(address).agreements
    }
    return StressInput(book, Timeline(names, lambda number: f"#{number}"), live.config.policy, live.now)


def copy_of(subject: StressInput) -> StressInput:
    """Return the same input with a book and a timeline of its own, on a chain with no limits."""
    book = Book()
    copy_tables(snapshot_tables(subject.book), snapshot_tables(book))
    timeline = Timeline(subject.timeline.names, subject.timeline.agreement_name)
    return replace(subject, book=book, timeline=timeline, chain=None)


def totals(timeline: Timeline) -> dict[str, object]:
    """Return who was stamped, closed out and defaulted, what was unpaid and recovered, and the fund's draw."""
    kinds = {"stamped": "breach_stamped", "closed_out": "closed_out", "defaulted": "defaulted"}
    parties = {
        name: list(dict.fromkeys(entry.names["party"] for entry in timeline.entries if entry.type == kind))
        for name, kind in kinds.items()
    }
    unpaid = sum(claims[-1].parts["unpaid"] for _, claims in waterfalls(timeline))
    recovered = sum(entry.amounts["amount"] for entry in timeline.entries if entry.type == "claim_recovered")
    return {
        **parties,
        "unpaid": dollars(unpaid),
        "recovered": dollars(recovered),
        "fund_draw": dollars(timeline.fund_at_start - timeline.fund),
    }
