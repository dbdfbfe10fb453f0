import os
from pathlib import Path

import pytest
import structlog
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
# The package's own launcher would leave anvil running when a test ends it.
os.environ["PATH"] = os.pathsep.join(
    [*map(str, ROOT.glob("node_modules/@foundry-rs/anvil-*/bin")), os.environ["PATH"]]
)


@pytest.fixture(autouse=True)
def _default_logging():
    yield
    structlog.reset_defaults()
