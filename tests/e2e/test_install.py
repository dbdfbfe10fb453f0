"""The installed package alone is enough to run the demo."""

import subprocess
import sys

import pytest

from tests.conftest import ROOT


def run(*command, cwd):
    result = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=280, check=False
    )
    assert result.returncode == 0, result.stderr[-2000:]
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_it_installs_into_an_empty_virtualenv_and_the_demo_runs(source, tmp_path):
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    python = tmp_path / "env/bin/python"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT, cwd=tmp_path)
        [package] = tmp_path.glob("*.whl")
        # pip is slow, and the other case has it build and install the same wheel.
        install = ("uv", "pip", "install", "--python", python)
    else:
        run("git", "clone", "--quiet", ROOT, "clone", cwd=tmp_path)
        package = f"git+file://{tmp_path}/clone"
        install = ("pip", "--python", python, "install", "--no-compile")
    run(sys.executable, "-m", *install, "--constraint", ROOT / "constraints.txt", package, cwd=tmp_path)
    assert "Waterfall of carry-fund" in run(tmp_path / "env/bin/crx-keeper", "demo", cwd=tmp_path)
