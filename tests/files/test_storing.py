import hashlib

import pytest

from peatwatch.files.storing import has_checksum

ENDS = [b"\n", b"\r\n"]


@pytest.mark.parametrize("written", ENDS)
@pytest.mark.parametrize("found", ENDS)
def test_only_the_line_ends_of_text_may_differ(tmp_path, written, found):
    lines = ["\ufeffsite,ha".encode(), "Мох,1.0".encode(), b""]
    checksum = hashlib.sha256(written.join(lines)).hexdigest()
    for name, is_same in (("a.csv", True), ("a.tif", written == found)):
        (tmp_path / name).write_bytes(found.join(lines))
        assert has_checksum(tmp_path / name, checksum) == is_same
    (tmp_path / "a.csv").write_bytes(found.join(lines).replace(b"1.0", b"1.1"))
    assert not has_checksum(tmp_path / "a.csv", checksum)
