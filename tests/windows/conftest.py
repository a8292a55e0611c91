import io
import sys

import pytest

from readoutd.cli.main import main


@pytest.fixture
def as_on_windows(monkeypatch):
    """Take readoutd's branches for Windows. `sys.platform` stays, or libraries would take theirs."""
    monkeypatch.setattr("readoutd.files.sys", type("System", (), {"platform": "win32"}))


@pytest.fixture
def piped(monkeypatch):
    """Run a command here, with the strict streams that Python gives a pipe. Returns its status, output and errors."""

    def run(encoding, *arguments):
        streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            with pytest.raises(SystemExit) as stop:
                main([str(argument) for argument in arguments])
        return stop.value.code or 0, *(stream.buffer.getvalue().decode(encoding) for stream in streams)

    return run
