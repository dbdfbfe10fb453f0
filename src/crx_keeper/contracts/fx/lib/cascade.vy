# What the sweep and the waterfall share: each agreement is visited once in each phase.

from . import errors
from . import store
from . import types

uses: store


@internal
@view
def side_to_visit(id: uint256, party: address, phase: uint256) -> uint256:
    """
    @return The party's side of the agreement.
    """
    assert store.cascades[party].phase == phase, errors.WRONG_PHASE
    side: uint256 = store.side_of(id, party)
    this_visit: uint256 = store.cascades[party].number * types.PHASES + phase
    assert store.agreements[id].sides[side].visit != this_visit, errors.ALREADY_COUNTED
    return side


@internal
def count(id: uint256, side: uint256, party: address):
    store.agreements[id].sides[side].visit = store.cascades[party].number * types.PHASES + store.cascades[party].phase
    store.cascades[party].visited += 1


@internal
def enter(party: address, phase: uint256):
    store.cascades[party].phase = phase
    store.cascades[party].visited = 0


@internal
def finish(party: address):
    store.cascades[party] = empty(types.Cascade)
