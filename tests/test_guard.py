"""The guard is tried with made-up audit events, so a broken guard still sends nothing."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    "event",
    [
        ("socket.connect", None, ("catalogue.invalid", 443)),
        ("socket.sendto", None, ("192.0.2.1", 53)),
        ("socket.getaddrinfo", "catalogue.invalid", 443),
    ],
)
def test_only_loopback_passes(event):
    sys.audit("socket.connect", None, ("127.0.0.1", 80))
    with pytest.raises(RuntimeError, match="not on loopback"):
        sys.audit(*event)


def test_child_processes_are_guarded_too():
    code = "import sys; sys.audit('socket.getaddrinfo', 'catalogue.invalid', 443)"
    child = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "not on loopback" in child.stderr
