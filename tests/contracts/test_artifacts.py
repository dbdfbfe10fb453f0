import pytest

from crx_keeper.chain.abi import Interface
from crx_keeper.chain.fx import binding
from tools.build_contracts import CONTRACTS, artifact_text, compiled, sources

CODE_LIMIT = 24_576


def slots(layout):
    return layout["storage_layout"]["store"]


@pytest.mark.parametrize("source", sources(), ids=lambda path: path.stem)
def test_the_artifact_is_what_the_source_compiles_to_and_fits(source):
    output = compiled(source)
    assert (CONTRACTS / "artifacts" / f"{source.stem}.json").read_text() == artifact_text(output)
    assert len(output["bytecode_runtime"]) // 2 - 1 <= CODE_LIMIT
    if source.stem in binding.FACETS:  # they run in the router's storage
        router = compiled(source.with_name(f"{binding.ROUTER}.vy"))
        assert output["layout"]["storage_layout"] == {"store": slots(router["layout"])}


def test_no_two_facets_share_a_selector():
    names = (binding.ROUTER, *binding.FACETS)
    selectors = [function.selector for name in names for function in Interface(name).functions.values()]
    assert len(selectors) == len(set(selectors))


def test_every_revert_has_a_name():
    for path in CONTRACTS.glob("fx/**/*.vy"):
        for line in path.read_text().splitlines():
            if line.strip().startswith(("assert ", "raise")):
                assert "errors." in line, f"{path.name}: {line}"
