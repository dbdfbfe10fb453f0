"""Turns a revert into a plain sentence.

A venue's errors are bare names. `fx.reverts` and `perp.reverts` word their own, with figures from the venue's
state. This module words those of the router, the oracle, Pyth and the tokens.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from crx_keeper.chain.abi.interface import Interface
from crx_keeper.chain.rpc.types import Reverted
from crx_keeper.client.amounts import amount_text, usd_text
from crx_keeper.core.actions import Call
from crx_keeper.core.units import DECIMALS, TOKENS, USDC
from crx_keeper.keccak import keccak

T = TypeVar("T")

_MAX_REASON_CHARS = 100
_NO_REASON = "BadCall"
"""The router's name for a revert that gives no reason."""

_NOT_ENOUGH_TOKENS = "the sender's wallet holds less of the token than this needs"
_NOT_APPROVED = "the venue is not approved to take this much of the token from the sender's wallet"
_BLOCKED = "the token's issuer has blocked the sender or the receiver"
_PAUSED = "the token's issuer has paused all transfers"
_DAMAGED_UPDATE = "Pyth cannot read the price update: check that [hermes] serves the chain's Pyth"

CUSTOM_ERRORS = {
    "InsufficientFee()": "the transaction did not carry Pyth's fee for the price update",
    "InvalidArgument()": "Pyth refused an argument of the price update",
    "InvalidUpdateData()": _DAMAGED_UPDATE,
    "InvalidUpdateDataSource()": "the price update comes from a source that this chain's Pyth does not trust",
    "InvalidWormholeVaa()": "the price update is not signed by the guardians that this chain's Pyth knows",
    "NoFreshUpdate()": "Pyth already has a price as new as this update",
    "PriceFeedNotFound()": "Pyth has never had a price for this feed on this chain",
    "PriceFeedNotFoundWithinRange()": "the price update is not the first one at or after the fixing time",
    "SignatureIndexesNotAscending()": _DAMAGED_UPDATE,
    "StalePrice()": "Pyth's price is too old",
    "VmVersionIncompatible()": _DAMAGED_UPDATE,
    # ERC-6093, which recent tokens follow.
    "ERC20InsufficientBalance(address,uint256,uint256)": _NOT_ENOUGH_TOKENS,
    "ERC20InsufficientAllowance(address,uint256,uint256)": _NOT_APPROVED,
    "ERC20InvalidSender(address)": "the token refuses transfers from this sender",
    "ERC20InvalidReceiver(address)": "the token refuses transfers to this receiver",
    "ERC20InvalidApprover(address)": "the token refuses an approval by this account",
    "ERC20InvalidSpender(address)": "the token refuses an approval for this spender",
    "EnforcedPause()": _PAUSED,
    "Panic(uint256)": "a contract failed a check of its own arithmetic",
}
"""The errors of Pyth and of tokens that come as a selector, by signature."""

SENTENCES = {
    "BadBatch": "the venue cannot read the batch of calls",
    _NO_REASON: "a contract refused the call and gave no reason: a number may be too large, or a token refused",
    "NotTried": "the call was not tried, because the one before it failed",
    "OutOfGas": "the transaction ran out of gas",
    "UnknownCall": "the venue has no such call: it may be from release 42d263a, whose contracts lack it",
    "TransferFailed": "the token refused the transfer",
    "BadPrice": "the price is outside the venue's range, which is 0.000000001 to 1,000,000,000",
    "WideBand": "Pyth's confidence band is wider than the venue accepts, so the price cannot be used yet",
    "TokenBalanceTooLow": _NOT_ENOUGH_TOKENS,
    "TokenAllowanceTooLow": _NOT_APPROVED,
    "NotOwner": "only the account that deployed the test Pyth may do this",
    "BadSigners": "the test Pyth needs signers that are not zero, and a quorum of more than half of them",
    **{signature.partition("(")[0]: text for signature, text in CUSTOM_ERRORS.items()},
}
"""The sentences that both venues share, by the error's name."""

_BY_SELECTOR = {keccak(signature.encode())[:4]: signature.partition("(")[0] for signature in CUSTOM_ERRORS}
_TOKEN_PHRASES = {
    "allowance": _NOT_APPROVED,
    "exceeds": _NOT_ENOUGH_TOKENS,
    "insufficient-bal": _NOT_ENOUGH_TOKENS,
    "blacklist": _BLOCKED,
    "paused": _PAUSED,
}
"""Older tokens revert with free text. `batch` cuts it to 32 bytes, so these are short."""


@dataclass(frozen=True)
class Refusal:
    """A revert, and what was tried."""

    error: str
    """The name that `error_name` or a batch's result gives."""
    call: Call | None = None
    sender: str = ""
    now: int = 0
    name_of: Callable[[str], str] = str
    """Returns a party's name, given its address."""

    @property
    def function(self) -> str:
        return self.call.function if self.call else ""

    def arguments(self, interface: Interface) -> dict[str, object]:
        """Return the call's arguments by their names in the contract. A call to another contract has none."""
        function = interface.functions.get(self.function)
        if self.call is None or function is None:
            return {}
        return dict(zip(function.names, self.call.args, strict=True))


class Absent(Exception):
    """The call names no such thing, or the book lacks it. The plain sentence is then the best there is."""


def present(value: T | None) -> T:
    if value is None:
        raise Absent
    return value


class RefusedCall:
    """A refused call and its arguments. Each venue adds the records that they name."""

    def __init__(self, refusal: Refusal, interface: Interface) -> None:
        self.now = refusal.now
        self.sender = refusal.sender
        self.function = refusal.function
        self.name = refusal.name_of
        self.args = refusal.arguments(interface)

    def arg(self, kind: type[T], *names: str) -> T:
        for name in names:
            if isinstance(value := self.args.get(name), kind):
                return value
        raise Absent


def error_name(error: Reverted) -> str:
    """Return the name of a revert: its reason, the name of a known custom error, or else its selector."""
    if error.reason:
        return error.reason
    return _BY_SELECTOR.get(error.data[:4]) or (f"0x{error.data[:4].hex()}" if error.data else _NO_REASON)


def plain_sentence(error: str, own: Mapping[str, str] | None = None) -> str:
    """Return the sentence for an error's name, with no figures. `own` has one venue's sentences."""
    # A batch reports a custom error as its selector, less any zeros at its end.
    names = (name for selector, name in _BY_SELECTOR.items() if error == "0x" + selector.rstrip(b"\0").hex())
    name = next(names, error)
    if known := (own or {}).get(name) or SENTENCES.get(name):
        return known
    for phrase, text in _TOKEN_PHRASES.items():
        if phrase in name.lower():
            return text
    # The text is a stranger's, so it is cut short and its control characters are escaped.
    return f"a contract refused the call with an error that this release does not know: {name[:_MAX_REASON_CHARS]!a}"


def not_an_operator(sender: str, operators: Iterable[str]) -> str:
    return f"{sender} is not an operator. The venue's operators: {', '.join(operators)}"


def token_amount(token: int, amount: int) -> str:
    """Format an amount of a collateral token: dollars for USDC, and otherwise such as 1,250.50 EURC."""
    return usd_text(amount) if token == USDC else f"{amount_text(amount, DECIMALS[token])} {TOKENS[token]}"
