"""Tells the agents how long they have waited, and what has become of their actions."""

from collections.abc import Callable

from crx_keeper.chain.tx.sender import Sender
from crx_keeper.fleet.dispatch.action_queue import ActionQueue
from crx_keeper.fleet.dispatch.dispatcher import Dispatcher


class ActionProgress:
    """The `Progress` of a running fleet. `sender` and `role` are asked each time, because a takeover changes them."""

    def __init__(
        self,
        queue: ActionQueue,
        dispatcher: Dispatcher,
        sender: Callable[[], Sender | None],
        role: Callable[[], str],
    ) -> None:
        self._queue = queue
        self._dispatcher = dispatcher
        self._sender = sender
        self._role = role

    def waited(self, key: str) -> float:
        return self._queue.waits.waited(key)

    def is_in_flight(self, key: str) -> bool:
        return key in self._dispatcher.in_flight.keys

    def is_failing(self, key: str) -> bool:
        return self._dispatcher.backoffs.is_failing(key)

    def state_of(self, key: str) -> str:
        """Say why the pending action with this key has not landed yet."""
        backoff = self._dispatcher.backoffs.by_key.get(key)
        failures = [f"failed {backoff.failures} times: {backoff.reason}"] if backoff else []
        sender = self._sender()
        faults = [alert.detail for alert in sender.alerts] if sender else []
        if tx := self._dispatcher.in_flight.keys.get(key):
            states = [f"in flight, at nonce {tx.ticket.nonce}", *failures]
        elif failures:
            states = failures
        elif sender is None:
            states = [f"this process does not send: its role is {self._role()}"]
        else:
            states = [
                sender.rejection_reason(urgent=False) or self._dispatcher.last_error or "about to be sent"
            ]
        return "; ".join([*states, *faults])
