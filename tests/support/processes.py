"""Real processes, with deadlines."""

import asyncio
import inspect
import json
import os
import subprocess
import sys
from contextlib import asynccontextmanager, suppress

import aiohttp

COMMAND = (sys.executable, "-m", "crx_keeper")


def crx(*args, env=None, cwd=None):
    command = [*COMMAND, *map(str, args)]
    environment = os.environ | (env or {})
    return subprocess.run(
        command, capture_output=True, text=True, timeout=240, env=environment, cwd=cwd, check=False
    )


async def until(condition, seconds=90, explain=lambda: ""):
    """The first true value of `condition`, which may be a coroutine function."""
    deadline = asyncio.get_running_loop().time() + seconds
    while True:
        value = condition()
        if value := (await value if inspect.isawaitable(value) else value):
            return value
        assert asyncio.get_running_loop().time() < deadline, f"not within {seconds} s\n{explain()}"
        await asyncio.sleep(0.05)


async def get(url, **params):
    """The status and the text, or 0 if nothing listens."""
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(20)) as session,
            session.get(url, params=params) as response,
        ):
            return response.status, await response.text()
    except aiohttp.ClientConnectionError:
        return 0, ""


class Process:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def text(self):
        return self._log.read_text()

    def logged(self, event):
        lines = [json.loads(line) for line in self.text.splitlines(True) if line[0] + line[-2:] == "{}\n"]
        return [line for line in lines if line.get("event") == event]

    def tail(self):
        return self.text[-6000:]

    async def url(self):
        return (await until(lambda: self.logged("started"), explain=self.tail))[-1]["http"]

    async def ready(self):
        url = await self.url()

        async def is_ready():
            return (await get(url + "/readyz"))[0] == 200

        await until(is_ready, explain=self.tail)
        return url

    async def exit_status(self):
        return await asyncio.wait_for(self.process.wait(), 60)


@asynccontextmanager
async def started(command, log, env=None):
    with log.open("wb") as output:
        process = await asyncio.create_subprocess_exec(
            *map(str, command),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ | (env or {}),
        )
    try:
        yield Process(process, log)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


def keeper(config, *flags, env=None, log="keeper.log"):
    env = {"CRX_KEEPER__FLEET__LISTEN": "127.0.0.1:0"} | (env or {})
    return started([*COMMAND, "run", "--config", config, *flags], config.with_name(log), env)
