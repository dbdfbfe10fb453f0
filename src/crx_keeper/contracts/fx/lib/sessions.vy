# Each pair's open intervals, and the clocks that run on them. An interval's end is closed.

from . import errors
from . import events
from . import store
from . import types

uses: store

WORD: constant(uint256) = 2**64 - 1


@internal
@view
def interval(pair: uint256, index: uint256) -> types.Interval:
    packed: uint256 = store.sessions[pair][index]
    return types.Interval(start=packed >> 128, end=(packed >> 64) & WORD)


@internal
@view
def begun_by(pair: uint256, time: uint256) -> uint256:
    """
    @notice How many of the pair's intervals start at or before `time`.
    """
    low: uint256 = 0
    high: uint256 = store.feeds[pair].sessions
    for _: uint256 in range(64):
        if low == high:
            break
        middle: uint256 = unsafe_add(low, high) >> 1
        if store.sessions[pair][middle] >> 128 <= time:
            low = unsafe_add(middle, 1)
        else:
            high = middle
    return low


@internal
@view
def is_open(pair: uint256) -> bool:
    begun: uint256 = self.begun_by(pair, block.timestamp)
    return begun != 0 and block.timestamp < self.interval(pair, begun - 1).end


@internal
@view
def open_seconds(pair: uint256, time: uint256) -> uint256:
    begun: uint256 = self.begun_by(pair, time)
    if begun == 0:
        return 0
    last: types.Interval = self.interval(pair, begun - 1)
    return (store.sessions[pair][begun - 1] & WORD) + min(time, last.end) - last.start


@internal
@view
def check_open(id: uint256):
    for i: uint256 in range(len(store.agreements[id].legs), bound=types.MAX_LEGS):
        assert self.is_open(store.agreements[id].legs[i].pair), errors.MARKET_CLOSED


@internal
@view
def clock(id: uint256, since: uint256) -> uint256:
    """
    @notice The least open time over the agreement's pairs, from `since` to now.
    """
    least: uint256 = block.timestamp - since
    for i: uint256 in range(len(store.agreements[id].legs), bound=types.MAX_LEGS):
        pair: uint256 = store.agreements[id].legs[i].pair
        least = min(least, self.open_seconds(pair, block.timestamp) - self.open_seconds(pair, since))
    return least


@internal
def end_last(pair: uint256, count: uint256, end: uint256):
    store.sessions[pair][count - 1] = (store.sessions[pair][count - 1] & ~(WORD << 64)) | (end << 64)


@internal
def cut(pair: uint256, at: uint256, horizon: uint256):
    """
    @notice Forget all open time from `at` on.
    """
    kept: uint256 = self.begun_by(pair, at - 1)
    if kept != 0 and self.interval(pair, kept - 1).end > at:
        self.end_last(pair, kept, at)
    store.feeds[pair].sessions = kept
    store.feeds[pair].horizon = horizon
    log events.SessionsCut(
        pair=pair, at=at, horizon=horizon, closed_until=store.feeds[pair].closed_until, seq=store.seq()
    )


@internal
def add(pair: uint256, start: uint256, end: uint256):
    count: uint256 = store.feeds[pair].sessions
    if count != 0 and self.interval(pair, count - 1).end == start:
        self.end_last(pair, count, end)
    else:
        store.sessions[pair][count] = (start << 128) | (end << 64) | self.open_seconds(pair, start)
        store.feeds[pair].sessions = count + 1
    log events.SessionAdded(pair=pair, start=start, end=end, seq=store.seq())
