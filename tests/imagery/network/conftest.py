import ssl

import pytest
import trustme

from tests.support.server import Server


@pytest.fixture(scope="session")
def authority():
    """An office's own certificate authority, which nothing trusts yet."""
    return trustme.CA()


@pytest.fixture
def tls_server(ground, authority):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    with Server(ground.folder, tls=context) as running:
        yield running


@pytest.fixture
def bundle(authority, tmp_path):
    authority.cert_pem.write_to_path(tmp_path / "office.pem")
    return tmp_path / "office.pem"
