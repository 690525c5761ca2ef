import shlex
import shutil

import pytest

from haartv.cli import main


@pytest.fixture
def command(tmp_path, piston_store, monkeypatch, capsys):
    """Run a line in a folder that holds scan.haartv. Return its status, output and errors."""
    shutil.copytree(piston_store, tmp_path / "scan.haartv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")

    def run(line):
        status = main(shlex.split(line))
        return status, *capsys.readouterr()

    return run
