import re
import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.support.command_line import all_commands, parse

COMMANDS = all_commands()
SLOW_TO_IMPORT = {"numpy", "scipy", "matplotlib", "bleak", "aiohttp", "mcap", "soundfile", "av", "PIL"}


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses(name):
    examples = re.findall(r"^Example: (.+)$", COMMANDS[name].help, re.MULTILINE)
    assert examples
    for example in examples:
        assert example.startswith(name)
        parse(example)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_has_help(name):
    shown = [each for each in COMMANDS[name].params if not each.hidden]
    assert [each.name for each in shown if not each.help] == []


def test_help_imports_nothing_slow():
    call = [sys.executable, "-X", "importtime", "-m", "host_tools.cli.main", "--help"]
    done = subprocess.run(call, capture_output=True, encoding="utf-8", errors="replace", check=True)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "typer" in imported and "locate" in done.stdout
    assert imported & SLOW_TO_IMPORT == set()


def test_version(tonetrail):
    assert tonetrail("--version").stdout.strip() == version("tonetrail")
