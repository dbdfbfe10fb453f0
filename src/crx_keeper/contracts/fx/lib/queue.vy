# Queues that give back their least entry first, as binary heaps. None may hold a zero.

from . import store

uses: store

DEPTH: constant(uint256) = 40


@internal
@view
def least(queue: uint256) -> uint256:
    return store.queues[queue][1]


@internal
def push(queue: uint256, entry: uint256):
    at: uint256 = store.queues[queue][0] + 1
    store.queues[queue][0] = at
    for _: uint256 in range(DEPTH):
        if at == 1 or store.queues[queue][at // 2] <= entry:
            break
        store.queues[queue][at] = store.queues[queue][at // 2]
        at //= 2
    store.queues[queue][at] = entry


@internal
def pop(queue: uint256) -> uint256:
    first: uint256 = store.queues[queue][1]
    size: uint256 = store.queues[queue][0] - 1
    entry: uint256 = store.queues[queue][size + 1]
    store.queues[queue][size + 1] = 0
    store.queues[queue][0] = size
    if size != 0:
        at: uint256 = 1
        for _: uint256 in range(DEPTH):
            child: uint256 = 2 * at
            if child < size and store.queues[queue][child + 1] < store.queues[queue][child]:
                child += 1
            if child > size or entry <= store.queues[queue][child]:
                break
            store.queues[queue][at] = store.queues[queue][child]
            at = child
        store.queues[queue][at] = entry
    return first
