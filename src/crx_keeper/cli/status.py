"""`status` and `explain`: commands that query a running keeper."""

import json
import os
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from crx_keeper.cli.options import DEFAULT_CONFIG, ConfigFile, Json
from crx_keeper.errors import InputError, KeeperError

Url = Annotated[
    str | None,
    typer.Option(
        "--url", metavar="URL", help="The keeper's URL. By default, fleet.listen of the configuration."
    ),
]
TokenFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="The console's token. By default, fleet.token_file of the configuration."
    ),
]


def status(
    config_file: ConfigFile = DEFAULT_CONFIG,
    url: Url = None,
    as_json: Json = False,
    token_file: TokenFile = None,
) -> None:
    """Show a running keeper's health and its book.

    The exit status is 1 if it is not ready, or has a notice that pages.

    \b
    Example:
      crx-keeper status --url http://127.0.0.1:9464
    """
    from crx_keeper.cli.render.status import show_status

    answer = _query(config_file, url, token_file, "/api/status", {})
    if as_json:
        print(json.dumps(answer, indent=2))
    else:
        show_status(answer)
    needs_attention = answer["not_ready"] or any(notice["page"] for notice in answer["notices"])
    raise typer.Exit(1 if needs_attention else 0)


def explain(
    subject: Annotated[
        str,
        typer.Argument(
            metavar="SUBJECT",
            help="Whatever the console prints: a name, an address, an agreement, a pair, a market or a notice.",
        ),
    ],
    config_file: ConfigFile = DEFAULT_CONFIG,
    url: Url = None,
    as_json: Json = False,
    token_file: TokenFile = None,
) -> None:
    """Say why a running keeper did or did not act, with the figures.

    \b
    Examples:
      crx-keeper explain '#17'
      crx-keeper explain USD/TRY
      crx-keeper explain 0x70997970c51812dc3a010c7d01b50e0d17dc79c8
    """
    from crx_keeper.cli.render.status import show_explanation

    answer = _query(config_file, url, token_file, "/api/explain", {"subject": subject})
    if as_json:
        print(json.dumps(answer, indent=2))
    else:
        show_explanation(answer)


def _query(
    config_file: Path, url: str | None, token_file: Path | None, path: str, query: dict[str, str]
) -> Any:
    """Return the JSON that a running keeper's console answers with."""
    import httpx

    from crx_keeper.cli.render.status import without_controls
    from crx_keeper.fleet.config.loader import listen_of, token_of

    if not url:
        # A keeper that listens on every interface is reached on loopback.
        listen = listen_of(config_file, os.environ)
        url = "http://" + listen.replace("0.0.0.0", "127.0.0.1").replace("[::]", "[::1]")
    try:
        get = partial(httpx.get, url.rstrip("/") + path, params=query, timeout=30, trust_env=False)
        reply = get()
        # The token is read only if it is asked for, because the caller may have no right to its file.
        if reply.status_code == 401 and (token := token_of(config_file, os.environ, token_file)):
            reply = get(headers={"Authorization": f"Bearer {token}"})
        answer = reply.json()
    except (httpx.HTTPError, httpx.InvalidURL, ValueError):
        raise KeeperError(
            f"no keeper's console answers at {url}: start one with `run`, or with `run --dry-run` to send nothing"
        ) from None
    if reply.status_code == 401:
        raise InputError(
            f"the keeper at {url} needs its own token: give --token-file, or set fleet.token_file"
        )
    if reply.status_code == 404:
        raise InputError(f"{query.get('subject')!r}: the keeper knows of no such party, agreement or market")
    if reply.is_error and isinstance(answer, dict) and "error" in answer:
        raise (InputError if reply.status_code == 400 else KeeperError)(
            without_controls(str(answer["error"]))
        )
    if not isinstance(answer, dict) or "names" not in answer:
        raise KeeperError(f"what answers at {url} is not a keeper")
    return answer
