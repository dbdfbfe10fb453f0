"""A scenario file, ready to play and to tell."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from crx_keeper.cli import story
from crx_keeper.sandbox.fx import report
from crx_keeper.sandbox.fx.scenario_file import load_scenario
from crx_keeper.sandbox.fx.script import FxScript
from crx_keeper.sandbox.replay import Script


class Production(NamedTuple):
    script: Script
    warnings: Sequence[str]
    as_json: Callable[[], dict[str, object]]
    tell: Callable[[], None]
    page: Callable[[], str]


def production_of(path: Path) -> Production:
    script = FxScript(scenario := load_scenario(path))
    return Production(
        script,
        scenario.warnings,
        script.chronicle.as_json,
        lambda: story.tell(script.chronicle, scenario.title or path.name, scenario),
        lambda: report.report(scenario, script.chronicle),
    )
