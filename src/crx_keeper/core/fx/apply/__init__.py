"""What each event does to the book. Bookkeeping only: the rules are in `rules`."""

from crx_keeper.core.fx.apply import ladder, markets, money, positions
from crx_keeper.core.fx.apply.edits import apply

__all__ = ["apply", "ladder", "markets", "money", "positions"]
