"""The kinds of venue, by `venue.kind`. No other module here names one."""

from collections.abc import Mapping

from crx_keeper.fleet.config import Kind
from crx_keeper.fleet.fx.venue import FxVenue
from crx_keeper.fleet.perp.venue import PerpVenue
from crx_keeper.fleet.venue import Venue

VENUES: Mapping[Kind, type[Venue]] = {"fx": FxVenue, "perp": PerpVenue}
