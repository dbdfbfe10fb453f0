"""A real keeper process, as Prometheus, Alertmanager and systemd see it."""

import asyncio
import re
import socket
import subprocess

import pytest

from tests.conftest import ROOT
from tests.support.monitoring import monitoring
from tests.support.processes import get, keeper, until
from tests.support.values import wad


@pytest.mark.long
async def test_a_hermes_outage_pages_through_prometheus_and_alertmanager(venue):
    await venue.open_agreements(
        await venue.add_party("taker", 60_000), [await venue.add_party("maker", 100_000)], window=86_400
    )
    async with keeper(venue.config()) as run, monitoring(venue.folder, url := await run.ready()) as monitor:
        venue.prices["USD/MXN"] = wad(19)
        await until(lambda: monitor.query('crx_keeper_accounts{rung="stamped"} == 1'), explain=run.tail)
        await until(lambda: "heartbeat" in monitor.received)
        # No page is pending either, so none would come however long the keeper ran like this.
        await until(lambda: monitor.query('absent(ALERTS{severity="page"})'), explain=run.tail)
        assert "page" not in monitor.received

        venue.hermes.faults.append("down")
        await until(lambda: "page" in monitor.received, 150, run.tail)
        label = f"31337:{venue.harness.address}"
        assert monitor.received["page"] == [
            {"alertname": "CrxKeeperPriceHeld", "feed": "USD/MXN", "severity": "page", "venue": label}
        ]
        assert [await monitor.panels_without_data(dashboard) for dashboard in ("fleet", "book")] == [[], []]
        assert (await get(url + "/healthz"))[0] == 200
        _, metrics = await get(url + "/metrics")

    check = await asyncio.to_thread(
        subprocess.run, ["promtool", "check", "metrics"], input=metrics, capture_output=True, text=True
    )
    assert (check.returncode, check.stdout + check.stderr) == (0, "")
    assert all(f'venue="{label}"' in line for line in metrics.splitlines() if line.startswith("crx_keeper_"))
    documented = (ROOT / "docs/metrics.md").read_text()
    assert [
        name for name in re.findall(r"# TYPE crx_keeper_(\w+)", metrics) if f"`{name}`" not in documented
    ] == []


async def test_systemd_gets_ready_watchdog_and_stopping_messages(venue):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        path = str(venue.folder / "n")
        listener.bind(path)
        listener.setblocking(False)

        async def receive():
            return (await asyncio.wait_for(asyncio.get_running_loop().sock_recv(listener, 1000), 60)).decode()

        async with keeper(venue.config(), env={"NOTIFY_SOCKET": path, "WATCHDOG_USEC": "600000"}) as run:
            assert await receive() == "READY=1"
            while (message := await receive()) != "STATUS=leader\nWATCHDOG=1":
                assert message.endswith("WATCHDOG=1")
            run.process.terminate()
            while await receive() != "STOPPING=1":
                pass
