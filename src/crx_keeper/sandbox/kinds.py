"""Each kind of venue's parts in a replay, a sandbox and a simulation. No other module here names one."""

import random
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.fleet.config import Kind
from crx_keeper.inputs.toml import read_toml
from crx_keeper.sandbox.fx import scenario_file as fx_file
from crx_keeper.sandbox.fx.plot import FxPlot
from crx_keeper.sandbox.fx.script import FxScript
from crx_keeper.sandbox.fx.town import FxTown
from crx_keeper.sandbox.live import Town
from crx_keeper.sandbox.perp import scenario_file as perp_file
from crx_keeper.sandbox.perp.plot import PerpPlot
from crx_keeper.sandbox.perp.script import PerpScript
from crx_keeper.sandbox.perp.town import PerpTown
from crx_keeper.sandbox.replay import Script
from crx_keeper.sandbox.simulator.plot import Plot


class Parts(NamedTuple):
    script: Callable[[Path], Script]
    town: Callable[[int, int], Town]
    """From a seed and a size."""
    plot: Callable[[random.Random], Plot]


SANDBOXES: Mapping[Kind, Parts] = {
    "fx": Parts(lambda path: FxScript(fx_file.load_scenario(path)), FxTown, FxPlot),
    "perp": Parts(lambda path: PerpScript(perp_file.load_scenario(path)), PerpTown, PerpPlot),
}


def script_of(path: Path) -> Script:
    venue = read_toml(path).get("venue")
    kind = venue.get("kind", "fx") if isinstance(venue, dict) else "fx"
    for name, parts in SANDBOXES.items():
        if name == kind:
            return parts.script(path)
    raise InputError(f"{path}: venue.kind: {kind!r:.20} is not one of {', '.join(SANDBOXES)}")
