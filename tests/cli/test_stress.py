"""What `stress` prints, for a scenario and for a live venue."""

import json
import re
from contextlib import asynccontextmanager
from decimal import Decimal

import pytest
from typer.testing import CliRunner

from crx_keeper.cli import app
from crx_keeper.errors import InputError
from crx_keeper.fleet.fleet import Dependencies
from crx_keeper.sandbox.harness import address_of
from crx_keeper.sandbox.stress import books
from tests.conftest import ROOT
from tests.support.embedded_venue import EmbeddedFxVenue, EmbeddedPerpVenue, run_sync
from tests.support.gap_books import two_gaps
from tests.support.values import UNIT, wad

PERP = ROOT / "tests/scenarios/perp/adl.toml"


def stress(*args):
    return CliRunner().invoke(app, ["stress", *map(str, args)], catch_exceptions=False)


def config_of(venue, kind, folder, monkeypatch):
    @asynccontextmanager
    async def connect(config, *, sends):
        assert not sends
        yield Dependencies(clock=venue.clock, node=venue.node, hermes=[], signer=None, folder=folder)

    monkeypatch.setattr(books, "connect", connect)
    path = folder / "keeper.toml"
    path.write_text(
        f'[venue]\nkind = "{kind}"\naddress = "{venue.harness.address}"\n'
        '[chain]\nid = 31337\nurls = ["http://127.0.0.1:1"]\n[hermes]\nurl = "http://127.0.0.1:1"\n'
        f'[names]\n"{address_of("client")}" = "client"\n"{address_of("dealer")}" = "dealer"\n'
    )
    return path


def test_a_live_fx_venue(tmp_path, monkeypatch):
    venue = EmbeddedFxVenue()
    client, dealer = venue.add_party("client", usdc=20_000, usdt=10_000), venue.add_party("dealer", 10**7)
    venue.open_agreement(dealer, client)
    shocks = ("USD/MXN=+25%", "USD/CHF=-1%", "USDT=0.9")
    flags = ("--config", config_of(venue, "fx", tmp_path, monkeypatch), "--reverse", "--json")
    result = json.loads(stress(*shocks, *flags).stdout)
    assert result["rates"]["USD/MXN"] == {
        "before": "20",
        "after": "25",
        "percent": "25",
        "meaning": "MXN is weaker: it buys 20.00% fewer dollars",
        "held": True,
    }
    assert not result["rates"]["USD/CHF"]["held"]
    assert result["exposure"]["client"] == {
        "net": "-1000000",
        "gross": "1000000",
        "gain": "-201000",
        "positions": {"USD/MXN": {"net": "-1000000", "gross": "1000000", "gain": "-200000"}},
        "collateral": {"USDT": {"value": "10000", "gain": "-1000"}},
    }
    assert (result["defaulted"], result["unpaid"]) == (["client"], "171000")
    # The USDT that stays as margin counts for 8,910.
    assert result["top_ups"] == {
        "client": {"fate": "defaulted", "avoid_stamp": "191090", "avoid_close_out": "183090", "least": True}
    }
    points = {point["direction"]: point for point in result["reverse"]}
    assert (points["USD/MXN up"]["shocks"], points["USD/MXN up"]["fails"]) == (["USD/MXN=+3.1%"], ["client"])
    assert points["USDT down"] == {"direction": "USDT down", "bps": None, "searched_to_bps": 9000}


def test_no_deposit_helps_where_an_agreement_refuses_usdc(tmp_path, monkeypatch):
    venue = EmbeddedFxVenue()
    client, dealer = venue.add_party("client", usdt=25_000), venue.add_party("dealer", usdt=10**7)
    venue.open_agreement(client, dealer, haircuts=(10_000, 100, 800, 200))
    text = stress("USDT=0.7", "--config", config_of(venue, "fx", tmp_path, monkeypatch)).stdout
    assert re.search(r"client +stamped +no deposit helps +0", text)


def test_a_live_order_book(tmp_path, monkeypatch):
    venue = EmbeddedPerpVenue()
    client, dealer = venue.add_party("client", 1000), venue.add_party("dealer", 10**6)
    run_sync(venue.harness.trade(0, client, dealer, 100 * UNIT, wad(100)))
    result = json.loads(
        stress("all=-30%", "-c", config_of(venue, "perp", tmp_path, monkeypatch), "--json").stdout
    )
    assert (result["liquidated"], result["deleveraged"], result["unpaid"]) == (["client"], ["dealer"], "2000")
    assert (result["exposure"]["client"]["gain"], result["reverse"]) == ("-3000", None)
    assert result["top_ups"]["client"]["avoid_liquidation"] == "2351"


def test_a_long_table_keeps_its_worst_rows_and_adds_up(tmp_path):
    path = two_gaps(tmp_path, 33)
    text = stress("USD/MXN=-13%", "--scenario", path, "--party", "c9").stdout
    assert "MXN is stronger: it buys 14.94% more dollars" in text
    table = text[text.index("Exposure") : text.index("What happens")].strip().splitlines()[4:]
    *rows, total = ([Decimal(cell.replace(",", "")) for cell in line.split()[-3:]] for line in table)
    assert [sum(column) for column in zip(*rows, strict=True)] == total == [0, 66_000_000, 0]
    assert [line.split()[0] for line in table[-4:]] == ["c9", "dealer", "22", "Everyone"]
    assert re.search(r"^2 others +296,852 +280,852\s+all +4,898,058 +4,634,058", text, re.MULTILINE)
    assert not re.search(r"-0\b", text[text.index("Exposure") : text.index("Timeline")])


def test_with_no_shock_it_finds_the_smallest_moves():
    text = stress("--scenario", PERP).stdout
    assert re.search(r"X down +X=-10.01% +taker +large 3; small 3; top 2 and 2 more", text)
    assert "What happens" not in text


def test_a_shock_on_nothing_that_is_held_is_a_warning(tmp_path):
    path = two_gaps(tmp_path, 1)
    path.write_text(
        path.read_text().replace("[prices]", '[prices]\n"USD/CHF" = [[2025-03-04T14:00:00Z, 0.9]]')
    )
    result = stress("USD/CHF=-0.001%", "--scenario", path)
    assert re.search(r"0.9 +0.899991 +-0.001% +no effect: the book does not hold it", result.stdout)
    assert "holds nothing that the shock moves" in result.stderr


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (("X=-1%", "--gas-per-block", "30000000"), "are for the FX venue"),
        (("BTC=-1%",), "BTC is not a market of this venue: name one of X, or all"),
        (("X=30%",), "such as BTC=-30%"),
        (("X=-1%", "--party", "nobody"), "--party: 'nobody' is not"),
    ],
)
def test_refusals_on_the_order_book(args, message):
    with pytest.raises(InputError, match=re.escape(message)):
        stress(*args, "--scenario", PERP)


def test_an_fx_venue_has_no_orders(tmp_path):
    with pytest.raises(InputError, match="--orders is for the order-book venue"):
        stress("all=+1%", "--orders", "move", "--scenario", two_gaps(tmp_path, 1))


def test_no_net_is_shown_larger_than_its_gross():
    text = stress("USD/MXN=+9%", "USD/BRL=+12%", "--scenario", ROOT / "examples/dealer.toml").stdout
    rows = re.findall(r"^(\S+) +(?:USD/\w+|all) +(-?[\d,]+) +([\d,]+) +-?[\d,]+$", text, re.MULTILINE)
    figures = [
        (party, abs(int(net.replace(",", ""))), int(gross.replace(",", ""))) for party, net, gross in rows
    ]
    assert all(net <= gross for _, net, gross in figures)
    assert [net == gross for party, net, gross in figures if party == "kestrel-fx"] == [True]
