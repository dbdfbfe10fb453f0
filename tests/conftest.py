"""Shared by every test: seeded Hypothesis, anvil on PATH, long tests first, default logging, PostgreSQL."""

from pathlib import Path

import pytest
import structlog
from hypothesis import HealthCheck, settings

import tests.support.live_venue  # noqa: F401  (it puts anvil on PATH)
from tests.support.postgres import running_postgres

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


def pytest_collection_modifyitems(items):
    """Start the long tests first, or one worker is left to finish them while the other idles."""
    items.sort(key=lambda item: item.get_closest_marker("long") is None)


@pytest.fixture(autouse=True)
def _default_logging():
    yield
    structlog.reset_defaults()


@pytest.fixture
def postgres():
    with running_postgres() as server:
        yield server
