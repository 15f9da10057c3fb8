"""Refuses every connection and name look-up beyond loopback.

The tests import this, and put its folder on PYTHONPATH so that each Python child process does.
"""

import ipaddress
import sys


class NetworkRefused(RuntimeError):
    """Not an OSError, so that no retry loop takes it for a passing fault."""


def is_loopback(host):
    if isinstance(host, bytes):
        host = host.decode()
    if host in (None, "", "localhost"):
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def check(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    else:
        return
    if not is_loopback(host):
        raise NetworkRefused(f"A test tried to reach {host}, which is not on loopback.")


sys.addaudithook(check)
