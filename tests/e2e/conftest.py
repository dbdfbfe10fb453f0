import pytest

from tests.support.live import live_venue


@pytest.fixture
async def venue(tmp_path):
    async with live_venue(tmp_path) as venue:
        yield venue
