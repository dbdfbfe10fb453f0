"""`party` on the FX venue's real contracts."""

import asyncio
import json
from decimal import Decimal

import pytest
from eth_account import Account

from crx_keeper.calendar.value_dates import convention_of, trade_date_at
from crx_keeper.chain.tx.key_lock import lock_key
from crx_keeper.client import Refused, open_client, state
from crx_keeper.client.fx import funds
from crx_keeper.clock import iso
from crx_keeper.core.actions import Call
from crx_keeper.core.units import DAY
from crx_keeper.sandbox.devnet.rpc_server import SUGGESTED_TIP
from tests.release.old_venues import deploy_old_fx
from tests.support.embedded_venue import EmbeddedFxVenue, run_sync
from tests.support.party_desk import ALICE, BOB, CAROL, KEYS, Desk
from tests.support.values import CHF, MXN, OPERATOR, usd, wad

POSITION = "offer position 1 buy 1,000,000 USD/MXN --rate 20 --margin 2% --fixing 90d"


@pytest.fixture
def desk(tmp_path, monkeypatch):
    return Desk(EmbeddedFxVenue(), tmp_path, monkeypatch)


def agree(desk, terms="--cure-window 1h"):
    desk.fund("alice", 30_000)
    desk.fund("bob", 500_000)
    desk.run("alice", f"offer agreement bob {terms}")
    assert "It is agreement 1." in desk.run("bob", "accept offer.json")


def trade(desk, terms="--cure-window 1h"):
    agree(desk, terms)
    desk.run("alice", POSITION)
    desk.venue.clock.time += 60  # the venue's mark goes stale, so the acceptance must carry one
    assert desk.json("bob", "accept offer.json")["position"] == 1


def test_from_deposit_to_cure_to_close_out(desk):
    venue = desk.venue
    run_sync(venue.harness.set_pyth_fee(7))
    trade(desk)
    assert "USD/MXN below 19.80198 (-0.99%)" in desk.run(None, "show alice")
    desk.run("alice", "mint 100000")
    assert "neither stamped nor short" in desk.refused("alice", "cure 1")

    venue.set_prices({"mxn": 19.7})
    desk.run("bob", "stamp 1")
    assert "STAMPED: deposit 5,228.43" in desk.run(None, "show alice")
    side = desk.json(None, "show alice")["agreements"][0]["sides"][0]
    assert (side["status"], side["cure"]) == ("stamped", "5228.426395")
    assert side["cure_by"] == iso(venue.book.agreements[1].sides[0].stamped_at + 3600)
    assert "at least $5,228.426395" in desk.refused("alice", "cure 1 --deposit 5228.426394")
    assert "deposits $7,229 from its wallet" in desk.run("alice", "cure #1")
    assert venue.book.agreements[1].sides[0].dwell_from
    venue.clock.time += 900
    desk.run("alice", "cure 1")
    assert not venue.book.agreements[1].sides[0].stamped_at

    venue.set_prices({"mxn": 19.4})
    desk.run("bob", "stamp 1")
    assert "cure window" in desk.refused("bob", "close-out 1")
    venue.clock.time += 3600
    desk.run("bob", "close-out 1")
    assert 1 not in venue.book.agreements
    desk.run("bob", "withdraw all")
    assert desk.json(None, "show bob")["wallet"]["USDC"] == "530927.835051"


@pytest.mark.parametrize(("index", "party"), [(0, ALICE), (1, BOB)], ids=["buyer", "seller"])
def test_the_contract_stamps_at_the_rate_that_is_shown(desk, index, party):
    trade(desk)
    desk.run("bob", "withdraw 400000")
    desk.venue.clock.time += DAY
    desk.run("bob", "withdraw --complete")
    [shown] = desk.json(None, "show alice")["agreements"][0]["sides"][index]["stamp_rates"]
    worse = Decimal("0.00002") * (1 if index else -1)
    desk.venue.push_prices(mxn=Decimal(shown["rate"]) - worse)
    assert desk.venue.send(OPERATOR, "stamp", 1, party) == "NotShort"
    desk.venue.push_prices(mxn=Decimal(shown["rate"]) + worse)
    assert not isinstance(desk.venue.send(OPERATOR, "stamp", 1, party), str)


def test_a_deposit_is_exact_in_any_token_and_leaves_no_allowance(desk):
    desk.run("alice", "mint 10 --token susds")
    assert "holds 10 sUSDS, which is 1 sUSDS short" in desk.refused("alice", "deposit 11 --token sUSDS")
    assert "not in dollars" in desk.refused("alice", "deposit $1 --token sUSDS", 2)
    block = desk.venue.chain.head.number
    assert desk.json("alice", "deposit 1 --token sUSDS --dry-run")["fate"] == "would_send"
    assert desk.venue.chain.head.number == block
    for _ in range(2):
        assert len(desk.json("alice", "deposit 1.000000000000000001 --token sUSDS")["transactions"]) == 2
    assert desk.venue.book.party(ALICE).general[3] == 2 * 10**18 + 2
    operator = run_sync(desk.venue.harness.account(OPERATOR))
    run_sync(
        operator.send(
            desk.venue.harness.address, desk.venue.binding.interface().encode("retireToken", 3, True), ""
        )
    )
    assert "sUSDS" in desk.refused("alice", "deposit 1 --token sUSDS")  # before any approval is sent


def test_a_withdrawal_with_positions_waits(desk):
    trade(desk)
    asked = desk.json("alice", "withdraw 1000")
    assert asked["completes_at"] == iso(desk.venue.now + 300)
    assert desk.json(None, "show alice")["withdrawals"][0]["amount"] == "1000"
    assert asked["anyone_from"] in desk.refused("alice", "withdraw --complete")
    desk.run("alice", "withdraw --cancel")
    assert "no request" in desk.refused("alice", "withdraw --cancel")
    desk.run("alice", "allocate 1 250.50")
    assert desk.venue.book.agreements[1].sides[0].sca[0] == usd(20_250.5)
    desk.venue.clock.time += 60
    desk.run("alice", "release 1 250.50")
    assert "alice" in desk.refused("alice", "release 1 0.01")
    assert "not a side" in desk.refused("carol", "allocate 1 1", 2)


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        yield path, value
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from leaves(item, (*path, key))


def changed(key, value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return value + 1
    if value in (ALICE, BOB):
        return ALICE if value == BOB else BOB
    if value.endswith("Z"):
        return value.replace("T1", "T2") if "T1" in value else value[:11] + "1" + value[12:]
    return (
        "USD/CHF"
        if key == "pair"
        else value[:-1] + "f0"[value[-1] == "f"]
        if value[:2] == "0x"
        else f"1{value}"
    )


@pytest.mark.parametrize("kind", ["agreement", "position"])
def test_no_value_of_an_offer_can_be_changed(desk, kind):
    agree(desk)
    desk.run("alice", f"{POSITION} --dealer bob" if kind == "position" else "offer agreement bob --manual")
    file = desk.folder / "offer.json"
    text = file.read_text()
    for (*parents, key), value in leaves(json.loads(text)):
        offer = table = json.loads(text)
        for parent in parents:
            table = table[parent]
        table[key] = 1 if value is None else changed(key, value)
        file.write_text(json.dumps(offer))
        error = desk.invoke("bob", "accept offer.json --dry-run").exception
        assert type(error).__name__ in ("InputError", "Refused"), (key, error)
    file.write_text(text)
    desk.run("bob", "accept offer.json")


def test_an_offer_is_good_once_and_only_until_it_ends(desk):
    agree(desk)
    assert "accepted already, as agreement 1" in desk.refused("bob", "accept offer.json")
    desk.run("alice", "offer agreement bob --cure-window 1h -o again.json")  # the same digest
    assert "accepted already" in desk.refused("bob", "accept offer.json")
    assert "still open" in desk.refused("alice", f"{POSITION} -o again.json", 2)
    assert "exists already" in desk.refused("alice", f"{POSITION} -o alice.key", 2)
    assert "cannot be written" in desk.refused("alice", f"{POSITION} -o no/such.json", 2)
    assert "carol cannot accept" in desk.refused("carol", "accept again.json", 2)
    desk.run("alice", "offer agreement bob --cure-window 1h -o newer.json")
    assert "newer file" in desk.refused("bob", "accept again.json")
    desk.run("alice", "offer cancel newer.json")
    assert "cancelled" in desk.refused("bob", "accept newer.json")
    desk.run("alice", POSITION)
    assert desk.json(None, "offer show offer.json")["state"] == "open"
    desk.venue.clock.time += 900
    assert "expired" in desk.refused("bob", "accept offer.json")


def test_a_forged_file_with_a_matching_digest_has_no_consent(desk):
    agree(desk)
    desk.run("alice", POSITION)
    forged = desk.json("alice", f"{POSITION.replace('rate 20', 'rate 20.1')} --dry-run")["offer"]
    file = desk.folder / "offer.json"
    text = file.read_text()
    file.write_text(json.dumps(json.loads(text) | {key: forged[key] for key in ("position", "digest")}))
    assert "no consent of alice" in desk.refused("bob", "accept offer.json")
    assert "no consent of alice" in desk.refused(None, "offer show offer.json")
    file.write_text(text.replace('"rate"', '"rate": "21", "rate"'))
    assert "twice" in desk.refused("bob", "accept offer.json", 2)
    file.write_text(text.replace('"digest"', '"note\\u001b[2J": "free", "digest"'))
    assert "note\\x1b[2J: no such key" in desk.refused("bob", "accept offer.json", 2)


def test_an_offer_that_could_never_be_accepted_is_not_made(desk):
    agree(desk)
    assert "200" in desk.refused("alice", POSITION.replace("rate 20", "rate 200"))
    assert "1%" in desk.refused("alice", POSITION.replace("2%", "50bps"))
    assert "months or minutes" in desk.refused("alice", POSITION.replace("90d", "3M"), 2)
    said = desk.run("alice", POSITION.replace("2%", "20%").replace("rate 20", "rate 20.2"))
    assert "could not be accepted right now" in said
    assert "alice loses $10,000 at once" in said


def test_each_side_gets_its_own_terms(desk):
    agree(desk, "--cure-window 1h --their-cure-window 5m --their-manual --floor 75% --haircut eurc=100%")
    terms = desk.venue.book.agreements[1].terms
    assert (terms.parties, terms.cure_windows, terms.manual) == ((ALICE, BOB), (3600, 300), (False, True))
    assert (terms.floor_bps, terms.haircuts) == (7500, (0, 100, 10_000, 200))
    desk.run("bob", "offer position 1 buy 1000 usdchf --margin 5% --their-margin 3% --fixing 30d")
    said = desk.run("alice", "accept offer.json")
    assert f"bob ({BOB}) buys $1,000 of USD/CHF at 0.9 from alice" in said
    [held] = desk.venue.book.agreements[1].positions
    assert (held.position.long, held.position.margin_bps, held.position.rate) == (1, (300, 500), wad(0.9))


def test_a_tenor_takes_the_markets_dates_and_says_if_they_are_provisional(desk):
    agree(desk)
    offer = POSITION.removesuffix(" --fixing 90d")
    assert not desk.json("alice", f"{offer} --tenor 1M --dry-run")["provisional"]
    assert desk.json("alice", f"{offer} --tenor 5Y --dry-run")["provisional"]
    for flags in ("", "--fixing 18M", "--fixing 2Y", "--tenor 2Y --settlement 1d"):
        assert "--tenor" in desk.refused("alice", f"{offer} {flags}", status=2)
    assert "The dates are provisional" in desk.run("alice", f"{offer} --tenor 5Y")
    desk.run("bob", "accept offer.json")
    dates = convention_of("USD/MXN").dates(trade_date_at(desk.venue.clock.time), "5Y")
    assert iso(desk.venue.book.agreements[1].next_fixing).startswith(str(dates.fixing))


def test_mirrors(desk):
    agree(desk)
    desk.fund("carol", 100_000)
    desk.run("carol", "offer agreement bob")
    desk.run("bob", "accept offer.json")
    desk.run("alice", f"{POSITION} --dealer bob")
    desk.run("bob", "accept offer.json")
    desk.run("bob", "offer mirror 1 2 --margin 2%")
    assert "bob's mirror of position 1" in desk.run("carol", "accept offer.json")
    rows = desk.json(None, "show bob")["agreements"]
    assert [(row["positions"][0]["side"], row["positions"][0]["mirror"]) for row in rows] == [
        ("sell", 2),
        ("buy", 1),
    ]
    assert [row["sides"][0]["stamp_rates"][0]["rate"] for row in rows] == [None, None]
    desk.run("carol", "bid 5000000 --premium 0.5%")
    assert [(bid.maker, bid.premium_bps) for bid in desk.venue.book.venue.bids] == [(CAROL, 50)]
    desk.run("carol", "bid 0")
    assert not desk.venue.book.venue.bids


def test_a_multisig_needs_no_key_and_carries_no_price(desk):
    agree(desk)
    desk.run("bob", "mint 5")
    for key in desk.folder.glob("bob.key"):
        key.unlink()
    block = desk.venue.chain.head.number
    result = desk.json(None, "deposit 5 --from bob --unsigned")
    assert desk.venue.chain.head.number == block
    desk.sign_as(result)
    assert desk.venue.book.party(BOB).general[0] == usd(500_005)
    assert "no signer" in desk.refused(None, "deposit 5 --from bob", 2)
    assert "the key is that of alice" in desk.refused("alice", "deposit 5 --from bob", 2)

    desk.run("alice", POSITION)
    desk.venue.clock.time += 60
    result = desk.json(None, "accept offer.json --from bob --unsigned")
    assert "crx-keeper party mark USD/MXN" in result["notes"][-1]
    desk.venue.clock.time += 600
    desk.run("carol", "mark USD/MXN")
    desk.sign_as(result)
    assert desk.venue.book.venue.positions == 1


def test_a_minimal_configuration_and_a_keystore(desk):
    agree(desk)
    desk.config.write_text(desk.config.read_text().replace('[hermes]\nurl = "http://127.0.0.1:1"\n', ""))
    keystore = Account.encrypt(KEYS["alice"], "secret", kdf="pbkdf2", iterations=1)
    (desk.folder / "alice.key").write_text(json.dumps(keystore))
    (desk.folder / "password").write_text("secret\n")
    assert "--password-file" in desk.refused("alice", POSITION, 2)
    desk.run("alice", f"{POSITION} --password-file password")
    desk.venue.clock.time += 60
    assert "has no [hermes]" in desk.refused("bob", "accept offer.json")


def test_a_running_keepers_key_is_left_alone(desk):
    with lock_key(31337, ALICE):
        assert "another process" in desk.refused("alice", "mint 1")
        desk.run("alice", "mint 1 --dry-run")


def test_a_counterparty_asserts_only_a_true_insolvency(desk):
    trade(desk)
    assert "is solvent" in desk.refused("bob", "assert-insolvency 1")
    desk.venue.set_prices({"mxn": 18})
    assert desk.json("bob", "pay 1")["debt"] == "91111.111111"
    desk.run("bob", "assert-insolvency 1")
    assert desk.json(None, "show alice")["frozen"]


def test_a_call_that_is_skipped_once_mined_is_a_failure(desk):
    trade(desk)
    desk.run("alice", "allocate 1 100")
    desk.venue.clock.time += 60

    async def main():
        async with open_client("keeper.toml", key_file=desk.folder / "alice.key") as client:
            request = funds.release(client, 1, "100")
            await client.send(request, lambda _: desk.venue.push_prices(mxn=19.9))

    with pytest.raises(Refused, match="was mined, but its call was skipped"):
        asyncio.run(main())


def test_a_venue_of_the_last_release(tmp_path, monkeypatch):
    desk = Desk(EmbeddedFxVenue(deploy=deploy_old_fx), tmp_path, monkeypatch)
    trade(desk)
    assert desk.json("alice", "withdraw 1000")["paid"] == "1000"
    assert "no mirrors" in desk.refused("alice", f"{POSITION} --dealer bob")
    desk.venue.set_prices({"mxn": 19.7})
    desk.run("bob", "stamp 1")
    desk.run("alice", "mint 9000")
    desk.run("alice", "cure 1")
    assert desk.json(None, "show alice")["agreements"][0]["sides"][0]["status"] == "in_dwell"


def test_settling_with_no_keeper(desk):
    agree(desk)
    desk.run("alice", POSITION.replace("90d", "1h --settlement 1h"))
    desk.run("bob", "accept offer.json")
    assert "both fixed and due" in desk.refused("alice", "settle 1")
    venue = desk.venue
    fixing = venue.book.agreements[1].next_fixing
    venue.wait(3 * 3600)
    venue.send_ok(OPERATOR, Call("setFixing", (MXN, fixing, wad(20))))
    venue.send_ok(OPERATOR, Call("fix", (1,)))
    assert "fixed; settles" in " ".join(desk.run(None, "show alice").split())
    venue.clock.time += 60
    desk.run("alice", "settle 1")
    assert venue.book.party(ALICE).general[0] == usd(30_000)


def test_a_cure_pays_debts_elsewhere_first(desk):
    trade(desk)
    venue = desk.venue
    desk.fund("carol", 100_000)
    venue.push_prices()
    venue.open_agreement(ALICE, CAROL, pair=CHF, notional=400_000)
    venue.set_prices({"chf": 0.8, "mxn": 19.9})
    assert desk.json("carol", "pay 2")["debt"] == "42000"
    desk.run("bob", "stamp 1")
    assert desk.json(None, "show alice")["agreements"][0]["sides"][0]["cure"] == "45025.125628"
    assert "short of 45,025.125628 USDC" in desk.refused("alice", "cure 1")
    desk.run("alice", "mint 45025.125628")
    desk.run("alice", "cure 1")
    assert venue.book.agreements[1].sides[0].dwell_from
    assert not venue.book.party(ALICE).debts


def test_a_wrong_configuration_is_named(desk):
    text = desk.config.read_text() + "[indexer]\nretry_seconds = 0.001\n"
    for old, new, status, said in (
        ('kind = "fx"', 'kind = "perp"', 1, "venue.kind"),
        ('kind = "fx"', f"first_block = {desk.venue.chain.head.number}", 1, "first_block"),
        (desk.venue.harness.address, BOB, 2, "no contract"),
        (desk.venue.harness.address, desk.venue.book.venue.tokens[0], 2, "not a venue"),
    ):
        desk.config.write_text(text.replace(old, new))
        assert said in desk.refused(None, "show alice", status)


def test_a_slow_read_is_cached_and_a_keepers_snapshot_is_never_moved(desk, monkeypatch):
    agree(desk)
    desk.run("alice", POSITION)
    (desk.folder / "snapshot.jsonl").write_text("damaged")
    monkeypatch.setattr(state, "_CACHE_FROM_LOGS", 0)
    desk.run(None, "show alice")
    desk.run("bob", "accept offer.json")  # its consent is older than the cache
    assert (desk.folder / "snapshot.jsonl").exists()
    assert (desk.folder / "client" / "snapshot.jsonl").exists()


def test_only_a_request_with_prices_pays_the_urgent_tip(desk):
    def tip_of(who, line):

        receipt = run_sync(desk.venue.node.receipt(bytes.fromhex(desk.json(who, line)["tx"][2:])))
        return receipt.effective_gas_price - run_sync(desk.venue.node.head()).base_fee

    assert tip_of("alice", "mint 1") == SUGGESTED_TIP
    assert tip_of("alice", "mark USD/MXN") == 2 * SUGGESTED_TIP
