import json
from typing import NamedTuple

import pytest

from emulator.cli import main

SMALL = """\
rounds = 2000
tolerance = 1e-8

[topology]
kind = "exponential"
agents = 5

[problem]
kind = "lasso"
dim = 4
rows = 8

[algorithm]
step = 0.15
theta = 0.75
"""


class Result(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working folder, which holds small.toml."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path


@pytest.fixture
def emulator(capsys):
    """Runs the command in this process: words split at spaces, then whole arguments."""

    def command(words, *arguments):
        capsys.readouterr()
        return Result(main([*words.split(), *map(str, arguments)]), *capsys.readouterr())

    return command
