"""Several fleets on one venue, each with its own key and its own share of the parties."""

from crx_keeper.keepers.policy import Policy


class Shards:
    def __init__(self, policy: Policy, account: str) -> None:
        accounts = [each.lower() for each in policy.shards]
        # A dry run by a stranger shows all that the shards would do.
        self._accounts = accounts if account in accounts else [account]
        self._asserter, self._account = policy.asserter and policy.asserter.lower(), account
        self.is_first = self._accounts[0] == account
        """The first also pushes prices and publishes sessions."""

    def _keeper_of(self, party: str) -> str:
        return self._accounts[int(party[-8:], 16) % len(self._accounts)]

    def owns(self, party: str) -> bool:
        return len(self._accounts) == 1 or self._keeper_of(party) == self._account

    def asserter_of(self, party: str) -> str:
        return self._asserter or self._keeper_of(party)
