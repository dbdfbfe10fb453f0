"""A real Prometheus and a real Alertmanager, running on the files in deploy/."""

import json
import re
import socket
from contextlib import AsyncExitStack, asynccontextmanager
from types import SimpleNamespace

from aiohttp import web

from crx_keeper.fleet.monitoring.server import serving
from tests.conftest import ROOT
from tests.support.processes import get, spawn, until


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


@asynccontextmanager
async def monitoring(folder, keeper_url):
    """Scrape a keeper. Yield the alerts by receiver, and helpers that query Prometheus."""
    received = {}
    prometheus = free_address()
    alertmanager = free_address()

    async def hook(request):
        received.setdefault(request.path[1:], []).extend(
            alert["labels"] for alert in (await request.json())["alerts"]
        )
        return web.Response()

    async def query(expression):
        status, text = await get(f"http://{prometheus}/api/v1/query", query=expression)
        return json.loads(text)["data"]["result"] if status == 200 else []

    async def panels_without_data(dashboard):
        panels = json.loads((ROOT / f"deploy/grafana/dashboards/{dashboard}.json").read_text())["panels"]
        [info] = await query("crx_keeper_info")
        queries = {
            panel["title"]: panel["targets"][0]["expr"]
            .replace("$__rate_interval", "1m")
            .replace("$venue", info["metric"]["venue"])
            for panel in panels
        }
        return [title for title, expression in queries.items() if not await query(expression)]

    app = web.Application()
    app.router.add_post("/{receiver}", hook)
    async with AsyncExitStack() as stack:
        ports = {
            "5001": await stack.enter_async_context(serving(app, "127.0.0.1:0")),
            "9464": keeper_url,
            "9093": alertmanager,
        }
        for path in (ROOT / "deploy/prometheus").iterdir():
            text = re.sub(
                r"127\.0\.0\.1:(\d+)", lambda match: ports[match[1]].removeprefix("http://"), path.read_text()
            )
            (folder / path.name).write_text(text.replace("_interval: 5s", "_interval: 1s"))
        for program, address, *flags in (
            (
                "prometheus-alertmanager",
                alertmanager,
                f"--storage.path={folder}/alerts",
                "--cluster.listen-address=",
            ),
            # The first heartbeat goes out before Alertmanager is discovered, and by default the next waits a minute.
            (
                "prometheus",
                prometheus,
                f"--storage.tsdb.path={folder}/series",
                "--rules.alert.resend-delay=10s",
            ),
        ):
            config = f"--config.file={folder}/{program.removeprefix('prometheus-')}.yml"
            await stack.enter_async_context(
                spawn([program, config, f"--web.listen-address={address}", *flags], folder / f"{program}.log")
            )
        await until(lambda: query("up == 1"))
        yield SimpleNamespace(received=received, query=query, panels_without_data=panels_without_data)
