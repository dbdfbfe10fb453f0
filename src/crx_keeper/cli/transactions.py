"""The options and the flow that the commands of `party` and `venue` share.

@app.command()
@sends
def admit(session: Session, party: str) -> None:
    session.send(fx=lambda client: ..., perp=lambda client: ...)
"""

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar, cast, overload

import typer

from crx_keeper.cli.options import DEFAULT_CONFIG, ConfigFile, Json
from crx_keeper.errors import InputError

if TYPE_CHECKING:
    from crx_keeper.client import FxClient, PerpClient, Request, Result

T = TypeVar("T")
C = TypeVar("C")
Job = Callable[[C], T | Awaitable[T]]
"""A function of a client, plain or async."""

KeyFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Use this key, in hex or as a keystore, not the configured signer."),
]
PasswordFile = Annotated[Path | None, typer.Option(metavar="FILE", help="The keystore's password.")]
From = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="PARTY",
        help="The sender's name or address. --dry-run and --unsigned then need no key.",
    ),
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Simulate it, and send nothing.")]
Unsigned = Annotated[
    bool, typer.Option("--unsigned", help="Simulate it, and print its transactions for a multisig to sign.")
]


@dataclass(frozen=True, kw_only=True)
class Session:
    """The shared options of one command. Each field becomes an option."""

    config_file: ConfigFile = DEFAULT_CONFIG
    key_file: KeyFile = None
    password_file: PasswordFile = None
    sender: From = None
    dry_run: DryRun = False
    unsigned: Unsigned = False
    as_json: Json = False

    def send(
        self, fx: "Job[FxClient, Request] | None" = None, perp: "Job[PerpClient, Request] | None" = None
    ) -> None:
        """Build the request for the configured kind of venue, carry it out, and print the result."""
        from crx_keeper.cli.render.requests import show_result

        async def run(client: "FxClient | PerpClient") -> None:
            request = await _for_kind(client, fx, perp)
            show_result(client, await self.carry_out(client, request), as_json=self.as_json)

        self.read(run if fx else None, run if perp else None, needs_key=self.needs_key)

    @property
    def needs_key(self) -> bool:
        return self.sender is None or not (self.dry_run or self.unsigned)

    async def carry_out(
        self, client: "FxClient | PerpClient", request: "Request", before: Callable[[], None] | None = None
    ) -> "Result":
        """Simulate the request, call `before`, and say what it does. Then send it, if the options say so."""
        from crx_keeper.cli.render.requests import show_plan

        def announce(result: "Result") -> None:
            if before is not None:
                before()
            if not self.as_json:
                show_plan(result)

        if not (self.unsigned or self.dry_run):
            return await client.send(request, announce)
        result = await (client.unsigned(request) if self.unsigned else client.simulate(request))
        announce(result)
        return result

    @overload
    def read(
        self,
        fx: "Callable[[FxClient], Awaitable[T]] | None" = None,
        perp: "Callable[[PerpClient], Awaitable[T]] | None" = None,
        *,
        needs_key: bool = False,
    ) -> T: ...

    @overload
    def read(
        self,
        fx: "Job[FxClient, T] | None" = None,
        perp: "Job[PerpClient, T] | None" = None,
        *,
        needs_key: bool = False,
    ) -> T: ...

    def read(
        self,
        fx: "Job[FxClient, T] | None" = None,
        perp: "Job[PerpClient, T] | None" = None,
        *,
        needs_key: bool = False,
    ) -> T:
        """Open the client, and return what the job for its kind returns. A key is read only if it is needed."""
        import asyncio

        from crx_keeper.client.registry import client_config, open_client
        from crx_keeper.fleet.config.secrets import secrets_of
        from crx_keeper.fleet.monitoring import logs

        config = client_config(self.config_file, self.key_file, self.password_file, unsigned=not needs_key)
        kind = config.venue.kind
        if {"fx": fx, "perp": perp}[kind] is None:
            other = "perp" if kind == "fx" else "fx"
            raise InputError(f"{self.config_file}: venue.kind is {kind}, and this command is for {other}")
        logs.configure("error", "text", secrets=secrets_of(config))

        async def run() -> T:
            async with open_client(config, account=self.sender) as client:
                return await _for_kind(client, fx, perp)

        return asyncio.run(run())


async def _for_kind(
    client: "FxClient | PerpClient", fx: "Job[FxClient, T] | None", perp: "Job[PerpClient, T] | None"
) -> T:
    job = cast("Job[FxClient | PerpClient, T]", fx if client.kind == "fx" else perp)
    value = job(client)
    return cast(T, await value if inspect.isawaitable(value) else value)


def _with_options(command: Callable[..., None], names: tuple[str, ...]) -> Callable[..., None]:
    """Return the command with these fields of `Session` as options, in place of its first parameter."""
    _, *own = inspect.signature(command).parameters.values()
    shared = [inspect.signature(Session).parameters[name] for name in names]

    def run(**values: object) -> None:
        session = Session(**{name: values.pop(name) for name in names})  # type: ignore[arg-type]
        command(session, **values)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *shared)}
    run.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    return run


def sends(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that sends every shared option. Its first parameter gets them, as a `Session`."""
    return _with_options(command, tuple(inspect.signature(Session).parameters))


def reads(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that only reads `--config` and `--json`. Its first parameter gets them, as a `Session`."""
    return _with_options(command, ("config_file", "as_json"))
