"""Keeps every test, docstring examples included, on loopback."""

import gc
import os
from pathlib import Path

import tests.support.guard.sitecustomize as guard

_ROOT = Path(__file__).parent
os.environ["PYTHONPATH"] = os.pathsep.join([str(Path(guard.__file__).parent), str(_ROOT)])
for _name in list(os.environ):
    if _name.upper().endswith(("_PROXY", "_CA_BUNDLE")) or _name.startswith(
        ("AWS_", "CDSE_", "PC_SDK_")
    ):
        del os.environ[_name]
# GDAL and other native code bypass Python's sockets, so they get a proxy that is not there.
os.environ["http_proxy"] = os.environ["https_proxy"] = "http://127.0.0.1:9"
os.environ["no_proxy"] = "127.0.0.1,localhost,::1"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"


def pytest_collection_finish():
    """Spare the garbage collector all that has been imported, which lives to the end."""
    gc.freeze()
