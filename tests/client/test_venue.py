"""`crx-keeper venue`, run in this process against the contracts."""

import json
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner
from web3 import Web3
from web3.providers import BaseProvider

from crx_keeper import contracts
from crx_keeper.cli import app, venue
from crx_keeper.clock import iso
from crx_keeper.core.actions import Call
from crx_keeper.core.perp.records import State
from crx_keeper.core.units import DAY, FUND, HOUR, ZERO_ADDRESS, Role
from tests.release.old_venues import deploy_old_fx
from tests.support.embedded_venue import EmbeddedFxVenue, EmbeddedPerpVenue, run_sync
from tests.support.party_desk import ALICE, BOB, CAROL, Desk
from tests.support.values import CHF, MXN, OPERATOR, usd, wad

PAGE = Path(__file__).parents[2] / "docs" / "venue.md"
UNIT = 10**9


class Office(Desk):
    """A desk at which alice is an operator, and bob and carol have no role."""

    def __init__(self, chain, folder, monkeypatch, *, multisig=False):
        super().__init__(chain, folder, monkeypatch)
        run_sync(chain.harness.admit([ALICE], Role.OPERATOR))
        run_sync(chain.harness.admit([BOB, CAROL], 0))
        token = chain.harness.deployment.tokens[0]
        wallet = run_sync(chain.harness.account(ALICE))
        run_sync(wallet.send(token, chain.harness.token.encode("mint", ALICE, usd(10_000)), "a mint"))
        self.multisig = multisig
        self.called = set()

    def invoke(self, who, line):
        self.venue.clock.time += 1
        key = ["--key-file", f"{who}.key"] if who else []
        return CliRunner().invoke(app, ["venue", *shlex.split(line), *key])

    def do(self, line, who="alice"):
        """Carry out a command, with a key or as a multisig. Return the venue's book."""
        if not self.multisig:
            assert self.json(who, line)["fate"] == "landed"
            return self.venue.book
        block = self.venue.chain.head.number
        result = self.json(None, f"{line} --unsigned --from {who}")
        assert (result["fate"], self.venue.chain.head.number) == ("unsigned", block)
        if any("party mark" in note for note in result["notes"]):
            self.venue.push_prices()
        self.sign_as(result)
        selectors = {tx["data"][2:10] for tx in result["transactions"]}
        functions = self.venue.binding.interface().functions
        self.called |= {name for name, function in functions.items() if function.selector.hex() in selectors}
        return self.venue.book


@pytest.fixture
def fx(tmp_path, monkeypatch):
    return Office(EmbeddedFxVenue(), tmp_path, monkeypatch)


@pytest.fixture
def perp(tmp_path, monkeypatch):
    return Office(EmbeddedPerpVenue(), tmp_path, monkeypatch)


def calls_that_ask_for_a_role(kind):
    """Return the external functions that look at any role but the trader's, themselves or through a helper."""
    found = set()
    for path in (Path(contracts.__file__).parent / kind).glob("*.vy"):
        if path.stem == "Opening":  # only a rehearsal deploys it
            continue
        bodies = dict(re.findall(r"^def (\w+)(.*?)(?=^@|\Z)", path.read_text(), re.M | re.S))
        pattern = r"check_operator|is_over_for_caller|types\.(OPERATOR|MARGIN|CALENDAR|ASSERTER)"
        gated = {name for name, body in bodies.items() if re.search(pattern, body)}
        for _ in bodies:
            gated |= {
                name for name, body in bodies.items() if any(f"self.{inner}(" in body for inner in gated)
            }
        found |= gated & {entry.get("name") for entry in contracts.artifact(path.stem).abi}
    assert "setRoles" in found
    return found


def fund_of(book):
    return book.balances_of(ZERO_ADDRESS, FUND)[0]


@pytest.mark.parametrize("multisig", [False, True])
def test_every_call_of_a_role_on_the_fx_venue_has_a_command(tmp_path, monkeypatch, multisig):
    chain = EmbeddedFxVenue()
    office = Office(chain, tmp_path, monkeypatch, multisig=multisig)
    do = office.do
    protections = do("set-protections head-start=90s jump_limit_bps=300%").venue.protections
    assert (protections.head_start, protections.jump_limit_bps, protections.reopen_wait) == (90, 30_000, 120)
    book = do("admit bob Carol alice")
    assert [book.party(party).roles for party in (ALICE, BOB, CAROL)] == [17, 1, 1]
    assert do("grant alice keeper").party(ALICE).roles == 31
    assert do("expel alice").party(ALICE).roles == 30
    assert do("grant bob margin,calendar").party(BOB).roles == 7
    assert do("revoke bob margin calendar").party(BOB).roles == 1
    assert fund_of(do("fund 2,500.50")) == usd(2500.5)
    assert fund_of(do("withdraw-fund 500.5")) == usd(2000)
    assert "holds 0 USDT" in office.refused("alice", "withdraw-fund 1 --token usdt")
    assert do("list usdtry --min-margin 5%").feed_named("USD/TRY").min_margin_bps == 500
    assert do(f"list-pair USD/THB=0x{'ab' * 32}").feed_named("USD/THB").pyth_id == b"\xab" * 32
    assert do("publish-sessions USD/TRY").feed_named("USD/TRY").sessions.is_open(chain.now)
    do("close-pair USD/TRY --until 30d")  # the harness has no price for it
    assert do("set-min-margin usd/mxn 150bps").feeds[MXN].min_margin_bps == 150
    assert do("confirm-price USD/MXN 55.5").feeds[MXN].confirmed == wad(55.5)
    assert do("close-pair USD/CHF --until 4h").feeds[CHF].closed_until == chain.now + 4 * HOUR
    fixing = chain.now - 5 * DAY
    assert do(f"set-fixing USD/MXN {iso(fixing)} 20.25").fixings[MXN, fixing] == wad(20.25)

    for party, dollars in ((BOB, 30_000), (CAROL, 900_000), (ALICE, 1000)):
        run_sync(chain.harness.deposit(party, (usd(dollars), 0, 0, 0)))
    chain.send_ok(CAROL, Call("bid", (CAROL, usd(1000), 10)))
    assert do("remove-bid carol").venue.bids == ()
    chain.push_prices()
    chain.open_agreement(BOB, CAROL)
    chain.set_prices({"mxn": 19.98})
    assert do("pay '#1'").party(CAROL).general[0] + chain.book.agreements[1].sides[1].sca[0] > usd(901_000)
    assert do("top-up 1 bob").agreements[1].sides[0].sca[0] == usd(20_000)
    assert do("snap USD/MXN").feeds[MXN].snap.price == wad(19.98)
    assert do("retrue 1").agreements[1].applied_day == chain.now // DAY
    chain.send_ok(BOB, Call("withdraw", (0, usd(100))))
    assert "alice may pay the request of bob for $100 from" in office.refused(
        "alice", "complete-withdrawal bob"
    )
    chain.wait(300)
    before = chain.book.party(BOB).general[0]
    assert do("complete-withdrawal bob").party(BOB).general[0] == before - usd(100)

    assert "bob is solvent, so the bond of $1,000 would be lost" in office.refused(
        "alice", "assert-insolvency bob"
    )
    chain.set_prices({"mxn": 18})
    chain.send_ok(BOB, Call("withdraw", (0, usd(100))))
    assert "of its general balance for margin" in office.refused("alice", "complete-withdrawal bob")
    assert BOB in do("assert-insolvency bob").cascades
    assert "as it is for bob" in office.refused("alice", "withdraw-fund 1")
    assert do("sweep 1 bob --sca-only").cascades[BOB].visited == 1
    assert "Open cascades" in office.run(None, "show")

    first, second = chain.add_party("first", usdc=20_000), CAROL
    chain.open_agreement(first, second)
    chain.push_prices(mxn=17.75)
    chain.send_ok(OPERATOR, Call("stamp", (2, first)))
    chain.wait(91)
    assert 2 not in do("close-out 2", "carol").agreements

    chain.add_party("holder", usdt=5)
    chain.clock.time += 601
    assert do("declare-out USDT/USD").feeds[0].is_out
    assert do("retire-token eurc").venue.retires_at[2] == chain.now + 7 * DAY
    assert "the notice for EURC runs until" in office.refused("alice", "complete-retirement EURC")
    chain.clock.time += 7 * DAY
    assert do("complete-retirement EURC").venue.retired[2]
    assert not do("restore-token EURC").venue.retired[2]
    if multisig:
        # The first is for a venue of the first release, and is tested below. The second was refused above,
        # because only a defaulter can put another token in the fund.
        assert calls_that_ask_for_a_role("fx") - office.called == {"assertInsolvency", "withdrawFundToken"}


@pytest.mark.parametrize("multisig", [False, True])
def test_every_call_of_a_role_on_the_order_book_has_a_command(tmp_path, monkeypatch, multisig):
    chain = EmbeddedPerpVenue()
    office = Office(chain, tmp_path, monkeypatch, multisig=multisig)
    do = office.do
    assert do("set-protections min_order=25 bankrupt_slack_ppm=2%").venue.protections.min_order == usd(25)
    assert do("admit bob").account(BOB).roles == Role.TRADER
    assert do("fund 1000").venue.fund == usd(1000)
    terms = do("list sol/usd --initial-margin 20% --maintenance-margin 15% --no-adl").markets[2].terms
    assert (terms.initial_ppm, terms.maintenance_ppm, terms.adl) == (200_000, 750_000, False)
    assert do("set-adl SOL/USD on").markets[2].terms.adl
    assert do("halt ETH/USD").markets[1].halted
    assert not do("resume ETH/USD").markets[1].halted
    assert do("set-open-interest-cap ETH/USD 1,000,000").markets[1].open_interest_cap == usd(10**6)
    assert do("set-funding ETH/USD -0.005%").markets[1].funding_ppm == -50
    chain.clock.time += 60  # a change of rate now needs a fresh mark
    assert do("set-funding ETH/USD 0").markets[1].funding_ppm == 0
    run_sync(chain.harness.deposit(BOB, usd(1000)))
    chain.send_ok(BOB, Call("place", (0, UNIT, wad(99))))
    assert re.search(r"1 +BTC/USD +bob +1 +99", office.run(None, "show"))
    assert "open orders in BTC/USD, which this does not cancel: 1" in office.run(
        "alice", "expel bob --dry-run"
    )
    assert do("cancel-order 1").markets[0].bids == ()
    assert do("resolve BTC/USD 0").markets[0].state == State.RESOLVED
    assert [market["state"] for market in office.json(None, "show")["markets"]] == [
        "resolved",
        "open",
        "open",
    ]
    if multisig:
        assert calls_that_ask_for_a_role("perp") <= office.called


def test_a_command_says_what_will_happen_and_a_dry_run_sends_nothing(fx):
    block = fx.venue.chain.head.number
    assert fx.run(None, "admit bob --dry-run --from alice").splitlines() == [
        f"Admit bob ({BOB}) to trade.",
        "It would succeed. Nothing was sent.",
    ]
    assert fx.venue.chain.head.number == block
    fx.do("grant bob calendar")
    fx.do(f"revoke {OPERATOR} calendar")
    assert "No account will have the calendar role" in fx.run("alice", "revoke bob calendar")
    assert "This changes nothing for bob" in fx.run("alice", "expel bob")
    shown = fx.json(None, "show")
    assert {"party": ALICE, "name": "alice", "roles": ["operator"]} in shown["accounts"]
    assert [(pair["pair"], pair["mark"], pair["open"]) for pair in shown["pairs"]] == [
        ("USD/MXN", "20", True),
        ("USD/CHF", "0.9", True),
    ]
    assert shown["params"]["bond"] == "1000"


def test_mistakes_on_the_fx_venue_are_named(fx):
    for who, line, status, words in [
        ("bob", "admit carol", 1, "bob is not an operator"),
        ("bob", "close-pair USD/MXN --until 1h", 1, "bob is not an operator"),
        ("bob", "snap USD/MXN", 1, "bob lacks the margin role"),
        ("alice", "admit bbo", 2, "did you mean 'bob'"),
        ("alice", "grant bob admin", 2, "'admin' is not a role"),
        ("alice", "revoke alice operator", 1, "alice cannot give up its own operator role"),
        ("alice", "revoke alice margin operator", 1, "alice cannot give up its own operator role"),
        ("alice", "list-pair usd/mxn", 2, "already lists USD/MXN"),
        ("alice", f"list-pair USD/THB={fx.venue.book.feeds[MXN].pyth_id.hex()}", 2, "feed, as USD/MXN"),
        ("alice", f"list-pair EUR/USD={'ab' * 32}", 2, "quotes every pair per dollar"),
        ("alice", "list USD/TRY --no-adl", 2, "takes only --min-margin"),
        ("alice", "set-min-margin USD/MXN 5", 2, "with its unit"),
        ("alice", "set-min-margin USD/TRY 5%", 2, "does not list 'USD/TRY'"),
        ("alice", "fund 10001", 1, "1 USDC short"),
        ("alice", "retire-token USDC", 1, "USDC cannot be retired"),
        ("alice", "set-protections head_strat=1m", 2, "is not a protection"),
        ("alice", "set-protections jump_limit_bps=50%", 1, "is 50%, and must be above 100%"),
        ("alice", "close-pair USD/MXN --until 2020-01-01T00:00:00Z", 2, "has passed"),
        ("alice", "retrue 7", 2, "agreement 7 does not exist"),
        ("alice", "halt USD/MXN", 2, "this command is for perp"),
    ]:
        assert words in fx.refused(who, line, status), line


def test_mistakes_on_the_order_book_are_named(perp):
    for line, status, words in [
        ("grant bob margin", 2, "give trader, operator"),
        ("list-market ETH/USD", 2, "already lists ETH/USD"),
        ("list-market SOL/USD --maintenance-margin 50%", 2, "at most the initial 10%"),
        ("set-min-margin ETH/USD 5%", 2, "margins are fixed when it is listed"),
        ("set-funding ETH/USD 2%", 1, "at most 1% an hour"),
        ("resume ETH/USD", 1, "is not halted"),
        ("cancel-order 4", 1, "no open order 4"),
        ("withdraw-fund 1", 2, "this command is for fx"),
    ]:
        assert words in perp.refused("alice", line, status), line


def test_a_venue_from_the_first_release_works_or_says_what_it_lacks(tmp_path, monkeypatch):
    chain = EmbeddedFxVenue(deploy=deploy_old_fx)
    office = Office(chain, tmp_path, monkeypatch, multisig=True)
    office.do("admit bob carol")
    office.do("fund 10")
    assert fund_of(office.do("withdraw-fund 4")) == usd(6)
    assert "at once" in office.run("alice", "retire-token EURC")
    assert "lacks the protections" in office.run(None, "show")
    assert "from release 42d263a" in office.refused("alice", "set-protections head_start=1m")
    assert "set confirmed_price" in office.refused("alice", "confirm-price USD/MXN 50", 2)
    for party, dollars in ((BOB, 30_000), (CAROL, 900_000), (ALICE, 1000)):
        run_sync(chain.harness.deposit(party, (usd(dollars), 0, 0, 0)))
    chain.push_prices()
    chain.open_agreement(BOB, CAROL)
    chain.set_prices({"mxn": 18})
    assert BOB in office.do("assert-insolvency bob").cascades
    assert "assertInsolvency" in office.called


class Embedded(BaseProvider):
    def __init__(self, node):
        super().__init__()
        self.node = node

    def make_request(self, method, params):
        return {
            "id": 1,
            "jsonrpc": "2.0",
            "result": run_sync(self.node.transport.request(method, list(params))),
        }


@pytest.mark.parametrize(("kind", "make"), [("fx", EmbeddedFxVenue), ("perp", EmbeddedPerpVenue)])
def test_web3_uses_the_abi_at_the_venues_address(kind, make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    abi = json.loads(CliRunner().invoke(app, ["venue", "abi", "--venue", kind]).stdout)
    chain = make()
    interface = chain.binding.interface()
    assert sorted(entry["name"] for entry in abi if entry["type"] == "function") == sorted(
        interface.functions
    )
    assert sorted(entry["name"] for entry in abi if entry["type"] == "event") == sorted(interface.events)
    address, bob = map(Web3.to_checksum_address, (chain.harness.address, BOB))
    contract = Web3(Embedded(chain.node), middleware=[]).eth.contract(address, abi=abi)
    data = bytes.fromhex(contract.encode_abi("setRoles", [bob, 1])[2:])
    run_sync(run_sync(chain.harness.account(OPERATOR)).send(chain.harness.address, data, "setRoles"))
    [log] = contract.events.RolesSet().get_logs(
        from_block=chain.chain.head.number, to_block=chain.chain.head.number
    )
    assert (log["args"]["account"], log["args"]["seq"]) == (bob, contract.functions.logCount().call())
    assert "NotOperator" in json.loads(CliRunner().invoke(app, ["venue", "abi", "--errors"]).stdout)


def test_the_manual_has_every_command():
    names = [info.name or info.callback.__name__.replace("_", "-") for info in venue.app.registered_commands]
    assert [name for name in names if not re.search(f"`{name}[ `]", PAGE.read_text())] == []
