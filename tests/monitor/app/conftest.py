import sys

import pytest

from fxmon.monitor.app.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in this process and in an empty folder; gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        monkeypatch.setattr(sys, "argv", ["fxmon", *line.split()])
        with pytest.raises(SystemExit) as leaving:
            main()
        return leaving.value.code or 0, *capsys.readouterr()

    return command
