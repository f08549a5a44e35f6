"""The how-tos name only commands, options and keys that exist."""

import re
import shlex

import pytest
import yaml
from typer.testing import CliRunner

import commonwatt
from commonwatt.cli.main import app
from support import ROOT

FOLDER = ROOT / "docs" / "how-to"


def blocks(page, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))


@pytest.mark.parametrize("page", sorted(FOLDER.glob("*.md")), ids=lambda page: page.name)
def test_each_command_takes_its_options(page):
    lines = re.findall(r"commonwatt ([^\n;&]*)", blocks(page, "sh").replace("\\\n", ""))
    # An unknown command or option is refused before the help is shown.
    assert {CliRunner().invoke(app, [*shlex.split(line), "--help"]).exit_code for line in lines} == {0}
    assert CliRunner().invoke(app, [*shlex.split(lines[0]), "--unknown", "--help"]).exit_code == 2


def test_the_clusters_study_has_six_cases():
    keys = yaml.safe_load(blocks(FOLDER / "cluster-study.md", "yaml"))
    assert keys.pop("format") == 1
    study = commonwatt.Study(**keys)
    assert [len(values) for values in study.sweep.values()] == [3, 2]
