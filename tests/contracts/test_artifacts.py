"""The committed artifacts match the Vyper sources, and the facets fit together."""

from functools import cache

import pytest

from crx_keeper.chain.abi.interface import Interface
from crx_keeper.chain.fx import binding as fx
from crx_keeper.chain.perp import binding as perp
from tools.build_contracts import CONTRACTS, artifact_text, compiled, sources

CODE_LIMIT = 24_576


BINDINGS = {"fx": fx, "perp": perp}
output_of = cache(compiled)


@pytest.mark.parametrize("source", sources(), ids=lambda path: path.stem)
def test_the_artifact_is_what_the_source_compiles_to_and_fits(source):
    output = output_of(source)
    assert (CONTRACTS / "artifacts" / f"{source.stem}.json").read_text() == artifact_text(output)
    assert len(output["bytecode_runtime"]) // 2 - 1 <= CODE_LIMIT
    if binding := BINDINGS.get(source.parent.name):  # they all run in the router's storage
        router = output_of(source.with_name(f"{binding.ROUTER}.vy"))
        assert output["layout"]["storage_layout"] == router["layout"]["storage_layout"]


@pytest.mark.parametrize("binding", BINDINGS.values())
def test_no_two_facets_share_a_selector(binding):
    names = (binding.ROUTER, *binding.FACETS)
    selectors = [function.selector for name in names for function in Interface(name).functions.values()]
    assert len(selectors) == len(set(selectors))


def test_every_revert_has_a_name():
    for path in (path for kind in BINDINGS for path in CONTRACTS.glob(f"{kind}/**/*.vy")):
        for line in path.read_text().splitlines():
            if line.strip().startswith(("assert ", "raise")):
                assert "errors." in line, f"{path.name}: {line}"
