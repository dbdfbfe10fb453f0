"""The parts of each kind of venue for replays, stresses, sandboxes and simulations. Only this names one."""

import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar, cast

from crx_keeper.fleet.config.schema import Kind
from crx_keeper.memory import building
from crx_keeper.sandbox.fx import stress_book as fx_book
from crx_keeper.sandbox.fx.replay import FxScript
from crx_keeper.sandbox.fx.scenario import reader as fx_reader
from crx_keeper.sandbox.fx.stress_subject import FxSubject
from crx_keeper.sandbox.fx.traffic import FxTraffic
from crx_keeper.sandbox.fx.workload import FxWorkload
from crx_keeper.sandbox.local_venue import Traffic
from crx_keeper.sandbox.perp import stress_book as perp_book
from crx_keeper.sandbox.perp.replay import PerpScript
from crx_keeper.sandbox.perp.scenario import reader as perp_reader
from crx_keeper.sandbox.perp.stress_subject import PerpSubject
from crx_keeper.sandbox.perp.traffic import PerpTraffic
from crx_keeper.sandbox.perp.workload import PerpWorkload
from crx_keeper.sandbox.replay.runner import ScenarioEvent, Script
from crx_keeper.sandbox.replay.scenario_file import kind_of, parse_scenario
from crx_keeper.sandbox.stress.books import LiveBook, read_live
from crx_keeper.sandbox.stress.subject import Subject
from crx_keeper.sandbox.workload import Workload

B = TypeVar("B")
E = TypeVar("E")
S = TypeVar("S", bound=ScenarioEvent)


@dataclass(frozen=True)
class VenueSandbox(Generic[B, E, S]):
    """The factories for one kind of venue, whose book is `B`, chain event `E` and scenario event `S`."""

    script: Callable[..., Script[B, E, S]]
    """Makes the script from a file's path and, if it has been parsed already, its contents."""
    traffic: Callable[[int, int], Traffic[B]]
    """Makes the traffic from a seed and a size."""
    workload: Callable[[random.Random], Workload[B, E]]


AnySandbox = VenueSandbox[object, object, ScenarioEvent]
"""The parts of a venue that is chosen at run time. They are only handed that venue's own book and events."""


def _registered(sandbox: VenueSandbox[B, E, S]) -> AnySandbox:
    """Have mypy check that a venue's parts agree on their book and events, and then hide those types."""
    return cast(AnySandbox, sandbox)


def _fx_script(path: Path, data: Mapping[str, object] | None = None) -> FxScript:
    return FxScript(fx_reader.load_scenario(path, data))


def _perp_script(path: Path, data: Mapping[str, object] | None = None) -> PerpScript:
    return PerpScript(perp_reader.load_scenario(path, data))


SANDBOXES: Mapping[Kind, AnySandbox] = {
    "fx": _registered(VenueSandbox(_fx_script, FxTraffic, FxWorkload)),
    "perp": _registered(VenueSandbox(_perp_script, PerpTraffic, PerpWorkload)),
}


def script_of(path: Path) -> Script[object, object, ScenarioEvent]:
    """Read a scenario file for any kind of venue, and return its script."""
    with building():
        data = parse_scenario(path)
        return SANDBOXES[kind_of(path, data)].script(path, data)


class _StressSources(NamedTuple):
    """The ways to get one kind of venue's book for a stress."""

    scenario: Callable[[Path, Mapping[str, object]], Subject]
    live: Callable[[LiveBook], Subject]


_STRESSES: Mapping[Kind, _StressSources] = {
    "fx": _StressSources(
        lambda path, data: FxSubject(fx_book.of_scenario(path, data)),
        lambda live: FxSubject(fx_book.of_live(live)),
    ),
    "perp": _StressSources(
        lambda path, data: PerpSubject(perp_book.of_scenario(path, data)),
        lambda live: PerpSubject(perp_book.of_live(live)),
    ),
}


def scenario_subject(path: Path) -> Subject:
    """Return the opening book of a scenario file for any kind of venue, to be stressed."""
    with building():
        data = parse_scenario(path)
        return _STRESSES[kind_of(path, data)].scenario(path, data)


def live_subject(config_file: Path, environment: Mapping[str, str]) -> Subject:
    """Return the book of the live venue that a config file names, to be stressed."""
    live = read_live(config_file, environment)
    return _STRESSES[live.config.venue.kind].live(live)
