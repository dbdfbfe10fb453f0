"""Runs the commands of docs/tutorial.md, as written, in one Bash shell on anvil."""

import asyncio
import os
import re
import signal
import socket
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

import tests.support.live_venue  # noqa: F401  (it puts anvil on the PATH)
from tests.conftest import ROOT
from tests.support.processes import until

PORTS = ("8545", "8547", "9464", "9465")
# These only read, so they are repeated until the page's output appears, as a reader would repeat them.
READS = ("grep ", "cat calls.log", "crx-keeper explain", "crx-keeper history")
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


def steps_of(page):
    """Return each command, with the lines of output that the page shows for it."""
    blocks = re.findall(r"^```console\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    return [(command, shown.splitlines()) for block in blocks for command, shown in COMMAND.findall(block)]


def shows(output, lines):
    """Return whether the lines appear in order. An ellipsis stands for anything within a line."""
    patterns = [
        ".*".join(r"\s+".join(map(re.escape, part.split())) for part in line.split("…")) for line in lines
    ]
    return re.search(r"[\s\S]*".join(patterns), output) is not None


def free_ports():
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in PORTS]
        return {port: str(server.getsockname()[1]) for port, server in zip(PORTS, servers, strict=True)}


@pytest.mark.long
async def test_the_tutorial_runs_as_written(tmp_path):
    ports = free_ports()
    page = re.sub("|".join(PORTS), lambda port: ports[port[0]], (ROOT / "docs/tutorial.md").read_text())
    folder, output_file = tmp_path / "empty", tmp_path / "output"
    folder.mkdir()
    environment = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "CRX_KEEPER__FLEET__LISTEN": f"127.0.0.1:{ports['9464']}",
    }
    pipe = asyncio.subprocess.PIPE
    shell = await asyncio.create_subprocess_exec(
        "bash", stdin=pipe, stdout=pipe, cwd=folder, env=os.environ | environment, start_new_session=True
    )
    transcript = []

    async def passes(command, lines):
        output_file.unlink(missing_ok=True)  # a background job keeps the old one
        shell.stdin.write(f"{{ {command}\n}} > '{output_file}' 2>&1 < /dev/null; echo $?\n".encode())
        status = int(await asyncio.wait_for(shell.stdout.readline(), 120))
        transcript.append(f"$ {command}\n{output_file.read_text()}")
        return status == 0 and shows(output_file.read_text(), lines)

    def what_happened():
        log = folder / "keeper.log"
        return transcript[-1] + (log.read_text()[-3000:] if log.exists() else "")

    try:
        for command, lines in steps_of(page):
            if command.startswith(READS):
                await until(lambda step=(command, lines): passes(*step), explain=what_happened)
            else:
                assert await passes(command, lines), what_happened()
            print(transcript[-1])
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        await shell.wait()
    assert "close_out" in transcript[-2]


def test_the_readme_shows_only_commands_that_the_tutorial_runs():
    tutorial = [command.split() for command, _ in steps_of((ROOT / "docs/tutorial.md").read_text())]
    [block] = re.findall(r"```sh\n(crx-keeper deploy.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    for line in block.splitlines():
        words = set(line.partition("#")[0].split()) - {"…"}
        assert any(words <= set(command) for command in tutorial), line
