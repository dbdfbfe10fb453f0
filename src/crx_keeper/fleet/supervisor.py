"""Runs tasks side by side, and starts again any that fails."""

import asyncio
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Mapping

import structlog

from crx_keeper.errors import InputError, KeeperError
from crx_keeper.tasks import together

logger = structlog.get_logger()

Job = Callable[[], Awaitable[None]]

_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 10.0
_RECOVERED_SECONDS = 60.0


class Supervisor:
    def __init__(self) -> None:
        self.restarts: Counter[str] = Counter()
        self.crashes: deque[str] = deque(maxlen=10)
        """Failures that are a fault in this program."""
        self._failures: dict[str, tuple[float, str]] = {}

    @property
    def failing(self) -> dict[str, str]:
        """The tasks that failed in the past minute, and how."""
        now = asyncio.get_running_loop().time()
        return {name: error for name, (at, error) in self._failures.items() if now - at < _RECOVERED_SECONDS}

    async def run(self, jobs: Mapping[str, Job]) -> None:
        """Until cancelled, or until a job meets an InputError: no restart mends a configuration."""
        await together(*(self._keep(name, job) for name, job in jobs.items()))

    async def _keep(self, name: str, job: Job) -> None:
        loop, pause = asyncio.get_running_loop(), _FIRST_PAUSE_SECONDS
        while True:
            started = loop.time()
            try:
                await job()
                return
            except InputError:
                raise
            except Exception as error:
                if loop.time() - started >= _RECOVERED_SECONDS:
                    pause = _FIRST_PAUSE_SECONDS
                expected = isinstance(error, KeeperError)
                text = str(error) if expected else f"{type(error).__name__}: {error}"
                logger.exception(
                    "task_failed", task=name, error=text, retry_seconds=pause, exc_info=not expected
                )
                self.restarts[name] += 1
                self.crashes.extend([] if expected else [f"{name}: {text}"])
                self._failures[name] = (loop.time(), text)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
