import socket
import threading
import webbrowser

from peatwatch.labelling import server
from tests.support.labelling import press_finish


def test_the_command_opens_a_browser_on_loopback_and_ends_with_finish(cli, run, monkeypatch):
    opened = []

    def visit(address):
        opened.append((address, threading.current_thread().daemon))
        press_finish(address)

    monkeypatch.setattr(webbrowser, "open", visit)
    outcome = cli("label", run, "--json")
    ((address, is_in_the_background),) = opened
    assert address.startswith("http://127.0.0.1:")
    assert address in outcome.err
    assert is_in_the_background
    assert (outcome.json["labelled"], outcome.json["points"]) == (0, None)


def test_ctrl_c_is_a_normal_end(cli, run, write_sample, monkeypatch):
    def interrupt(timeout_s, **_):
        if timeout_s:
            raise KeyboardInterrupt

    monkeypatch.setattr(server.wasyncore, "loop", interrupt)
    outcome = cli("label", run, "--sample", write_sample(), "--no-browser")
    assert (outcome.code, "Labelled: 0 of 4." in outcome.out) == (0, True)


def test_a_port_in_use_is_named(cli, run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = cli("label", run, "--port", taken.getsockname()[1])
    assert (outcome.code, "is in use" in outcome.err) == (2, True)
