"""What a chain's limits did to a replay or a stress, against the same on an instant chain."""

from collections.abc import Mapping
from dataclasses import dataclass

from crx_keeper.clock import iso
from crx_keeper.core.units import dollars, money, money_with_unit, nearest_dollar
from crx_keeper.sandbox.devnet.limits import ChainLimits
from crx_keeper.sandbox.replay.backlog import Backlog
from crx_keeper.sandbox.replay.timeline import Table


@dataclass(frozen=True)
class Losses:
    """Who bore what at the end. The mappings go by a party's name."""

    unpaid: int
    fund_draw: int
    by_creditor: Mapping[str, int]
    """The parts of `unpaid` that have fallen on a party."""
    equity: Mapping[str, int]

    def beyond(self, other: "Losses") -> "Losses":
        """Return the differences from another outcome. A party with none is left out."""
        return Losses(
            unpaid=self.unpaid - other.unpaid,
            fund_draw=self.fund_draw - other.fund_draw,
            by_creditor=_differences(self.by_creditor, other.by_creditor),
            equity=_differences(self.equity, other.equity),
        )


def _differences(ours: Mapping[str, int], theirs: Mapping[str, int]) -> dict[str, int]:
    differences = {name: ours.get(name, 0) - theirs.get(name, 0) for name in (*ours, *theirs)}
    return {name: difference for name, difference in differences.items() if difference}


def _shown_difference(here: int, there: int) -> int:
    return nearest_dollar(here) - nearest_dollar(there)


def _number(seconds: float) -> float:
    """Return whole seconds as an integer, so that they print with no point."""
    return int(seconds) if seconds == int(seconds) else seconds


@dataclass(frozen=True)
class ChainReport:
    """The backlog on a chain with limits, and the losses there and on an instant chain."""

    limits: ChainLimits
    backlog: Backlog
    losses: Losses
    instant: Losses

    def as_json(self) -> dict[str, object]:
        backlog = self.backlog
        longest = backlog.longest
        cost = self.losses.beyond(self.instant)
        return {
            "block_seconds": _number(self.limits.block_seconds),
            "gas_per_block": self.limits.gas_per_block,
            "gas_used": backlog.gas_used,
            "transactions": backlog.transactions,
            "blocks": backlog.blocks,
            "backlog_seconds": _number(longest.seconds) if longest else 0,
            "backlog_start": iso(int(longest.start)) if longest else None,
            "backlog_end": iso(int(longest.end)) if longest else None,
            "backlog_cleared": backlog.cleared,
            "instant": {"unpaid": dollars(self.instant.unpaid), "fund_draw": dollars(self.instant.fund_draw)},
            "delay_cost": {
                "unpaid": dollars(cost.unpaid),
                "fund_draw": dollars(cost.fund_draw),
                "by_creditor": {name: dollars(amount) for name, amount in cost.by_creditor.items()},
                "equity_change": {name: dollars(amount) for name, amount in cost.equity.items()},
            },
        }

    def headline(self) -> dict[str, str]:
        longest = self.backlog.longest
        here, there = self.losses, self.instant
        cost = _shown_difference(here.unpaid, there.unpaid) + _shown_difference(
            here.fund_draw, there.fund_draw
        )
        unfinished = "" if self.backlog.cleared else ", and work still waits"
        return {
            "Backlog": f"{_number(longest.seconds) if longest else 0:,} s{unfinished}",
            "Gas used": f"{self.backlog.gas_used:,}",
            "Cost of the delay": money_with_unit(cost),
        }

    def tables(self) -> list[Table]:
        limits, backlog, losses, instant = self.limits, self.backlog, self.losses, self.instant
        longest = backlog.longest
        use = Table(
            f"The chain: {limits.gas_per_block:,} gas every {_number(limits.block_seconds)} s",
            ("Longest backlog", ">Seconds", ">Blocks in all", ">Transactions", ">Gas"),
            [
                (
                    f"{iso(int(longest.start))} to {iso(int(longest.end))}" if longest else "none",
                    f"{_number(longest.seconds) if longest else 0:,}",
                    *(f"{count:,}" for count in (backlog.blocks, backlog.transactions, backlog.gas_used)),
                )
            ],
        )
        cost = losses.beyond(instant)
        figures = [
            ("Drawn from the fund", losses.fund_draw, instant.fund_draw),
            ("Left unpaid", losses.unpaid, instant.unpaid),
        ]
        for name in sorted(cost.by_creditor, key=lambda name: -cost.by_creditor[name]):
            figures.append(
                (f"Unpaid to {name}", losses.by_creditor.get(name, 0), instant.by_creditor.get(name, 0))
            )
        for name in sorted(cost.equity, key=lambda name: -abs(cost.equity[name])):
            figures.append((f"Equity of {name}", losses.equity[name], instant.equity[name]))
        delay = Table(
            "What the delay cost",
            ("", ">On this chain", ">On an instant chain", ">Difference"),
            [
                (label, money(here), money(there), money(_shown_difference(here, there)))
                for label, here, there in figures
            ],
        )
        return [use, delay]
