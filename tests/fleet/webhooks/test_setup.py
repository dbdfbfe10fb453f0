"""The `[[webhooks]]` tables, the `webhook` commands and the signatures."""

import asyncio
import json
import sys
import time
from datetime import UTC, datetime

import aiohttp
import pytest
import standardwebhooks
from typer.testing import CliRunner

from crx_keeper.cli import app
from crx_keeper.errors import InputError
from crx_keeper.fleet.config.loader import load_config
from crx_keeper.fleet.config.secrets import secrets_of
from crx_keeper.fleet.webhooks.signing import keys_of, new_secret, signed_headers
from tests.support.margin_calls import SECRET, TOKEN

ALICE = "0x" + "Ab" * 20
BASE = f"""
venue.address = "0x{"11" * 20}"
chain = {{id = 1, urls = ["http://127.0.0.1:1"]}}
hermes.url = "http://127.0.0.1:1"
names."{ALICE}" = "alice"
"""
GOOD = '[[webhooks]]\nurl_file = "url"\nsecret_file = "secret"\n'


def write(folder, tables, url=f"http://127.0.0.1:1/{TOKEN}", secret=SECRET):
    (folder / "url").write_text(url + "\r\n")
    if secret is not None:
        (folder / "secret").write_text(secret + "\r\n")
    (folder / "keeper.toml").write_text(BASE + tables)
    return folder / "keeper.toml"


def test_names_become_addresses_and_secrets_are_known_to_the_log(tmp_path):
    path = write(tmp_path, GOOD + 'parties = ["alice"]\nkinds = ["close-out"]\ntimeout_seconds = 2.5')
    config = load_config(path, {})
    [webhook] = config.webhooks
    assert (webhook.parties, webhook.kinds, webhook.timeout_seconds) == (
        (ALICE.lower(),),
        ("close_out",),
        2.5,
    )
    assert {TOKEN, SECRET[6:].rstrip("=")} <= set(secrets_of(config))
    (tmp_path / "secret").unlink()
    assert not load_config(path, {}, for_client=True).webhooks


@pytest.mark.parametrize(
    ("tables", "files", "message"),
    [
        (
            GOOD + 'parties = ["alcie"]',
            {},
            "'alcie' is neither an address nor a name in [names]: did you mean 'alice'",
        ),
        (GOOD + "parties = []", {}, "webhooks[1].parties"),
        (GOOD + 'party = "alice"', {}, "did you mean parties?"),
        (GOOD + 'kinds = ["liquidation"]', {}, "a venue of kind fx has no call 'liquidation'"),
        (GOOD + f'secret = "{SECRET}"', {}, "webhooks[1].secret: a secret does not belong in this file"),
        (GOOD.replace('"secret"', f'"{SECRET}"'), {}, "it is not the path of a file"),
        (GOOD.replace('"secret"', f'"whsec_{"abcdefgh/" * 5}"'), {}, "it is not the path of a file"),
        (GOOD + GOOD, {}, "webhooks[2] repeats webhooks[1]"),
        (GOOD[1:].replace("]]", "]"), {}, "with two brackets"),
        ('[[webhooks]]\nsecret_file = "secret"', {}, "webhooks[1].url is missing"),
        (GOOD, {"url": f"ftp://127.0.0.1/{TOKEN}"}, "webhooks[1].url must be one URL"),
        (GOOD, {"url": f"http://127.0.0.1/{TOKEN}\nhttp://127.0.0.1/"}, "webhooks[1].url must be one URL"),
        (GOOD, {"secret": "hunter2"}, "webhooks[1].secret_file: line 1 is not a secret"),
    ],
)
def test_a_mistake_is_named_and_shows_no_secret(tmp_path, tables, files, message):
    with pytest.raises(InputError) as raised:
        load_config(write(tmp_path, tables, **files), {})
    assert message in str(raised.value)
    assert not any(secret in str(raised.value) for secret in (TOKEN, SECRET[6:], "hunter2"))


def test_the_reference_library_verifies_a_call_with_either_secret_of_a_rotation():
    secrets = [new_secret(), new_secret()]
    body = '{"name": "Zoë"}'.encode()
    headers = signed_headers(keys_of("\n".join(secrets)), "msg_1", time.time(), body)
    for secret in secrets:
        assert standardwebhooks.Webhook(secret).verify(body, headers) == {"name": "Zoë"}
    with pytest.raises(standardwebhooks.WebhookVerificationError):
        standardwebhooks.Webhook(new_secret()).verify(body, headers)


async def test_the_commands_make_a_secret_and_pass_a_test_call_to_the_listener(tmp_path):
    def run(*args):
        return asyncio.to_thread(CliRunner().invoke, app, ["webhook", *map(str, args)])

    file = tmp_path / "secret"
    assert (await run("secret", file)).exit_code == 0
    assert file.stat().st_mode & 0o777 == 0o600
    assert "never overwritten" in str((await run("secret", file)).exception)
    signer = standardwebhooks.Webhook(file.read_text().strip())
    command = ("-m", "crx_keeper", "webhook", "listen", "--secret-file", file, "--listen", "127.0.0.1:0")
    pipe = asyncio.subprocess.PIPE
    listener = await asyncio.create_subprocess_exec(sys.executable, *command, stdout=pipe, stderr=pipe)
    try:
        url = (await listener.stderr.readline()).split()[-1].decode()
        (tmp_path / "other").write_text(SECRET)
        wrong = f'[[webhooks]]\nurl = "{url}other"\nsecret_file = "other"'
        result = await run("test", "-c", write(tmp_path, GOOD + wrong, url + TOKEN, None), "--json")
        good, bad = json.loads(result.stdout)["webhooks"]
        assert (good["delivered"], bad["delivered"], result.exit_code) == (True, False, 1)
        assert "HTTP 401" in bad["error"]
        assert TOKEN not in result.stdout

        body = json.dumps({"timestamp": "T", "type": "stamp", "data": {"text": "one\x1b\nline"}})
        async with aiohttp.ClientSession() as session:
            for age, status in ((600, 401), (0, 204), (0, 204)):
                at = int(time.time()) - age
                signature = signer.sign("msg_1", datetime.fromtimestamp(at, UTC), body)
                headers = {
                    "webhook-id": "msg_1",
                    "webhook-timestamp": str(at),
                    "webhook-signature": signature,
                }
                async with session.post(url, data=body, headers=headers) as response:
                    assert response.status == status
    finally:
        listener.terminate()
        output, errors = await listener.communicate()
    first, second = output.decode().splitlines()
    assert first.endswith("test  This is a test call from crx-keeper. Nothing is due.")
    assert second == "T  stamp  one  line"
    assert (errors.count(b"Refused"), listener.returncode) == (2, 0)
