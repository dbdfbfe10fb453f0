"""The commands of docs/risk-desk.md print what the page quotes."""

import re

import pytest

from tests.conftest import ROOT
from tests.support.processes import crx

SECTIONS = (ROOT / "docs/risk-desk.md").read_text().split("\n## ")[1:]


def command_of(section):
    [command] = re.findall(r"^    crx-keeper (.*)", section, re.MULTILINE)
    return command.split()


@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: command_of(section)[0])
def test_a_command_prints_what_the_page_quotes(section, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    result = crx(*command_of(section), cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    printed = " ".join(result.stdout.split())
    [excerpt] = re.findall(r"```text\n(.*?)```", section, re.DOTALL)
    quoted = [*excerpt.splitlines(), *re.findall(r"\$([\d,]*\d)", section)]
    assert [line for line in quoted if " ".join(line.split()) not in printed] == []
    for report in re.findall(r"--report (\S+)", section):
        page = (tmp_path / report).read_text()
        assert all(figure in page for figure in re.findall(r"\d+(?:,\d{3})+", section))
