import shutil
import socket

import pytest

from .released import FORMAT_1


@pytest.fixture
def stored(tmp_path):
    """A copy of the stored files, to open and to write into."""
    return shutil.copytree(FORMAT_1, tmp_path / "format-1")


@pytest.fixture
def port():
    """A loopback port that stays reserved, so no other test draws it. A server can still listen on it."""
    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]
