import pytest

from protocol.errors import UsageError
from protocol.host.keyfile import new_key, read_key, read_own_key, write_key


def test_keys_are_private_and_made_so_again(tmp_path):
    path, key = tmp_path / "k", new_key()
    write_key(path, key)
    assert path.stat().st_mode & 0o777 == 0o600
    path.chmod(0o644)
    assert read_own_key(path) == key != new_key()
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_key_survives_an_editor(tmp_path):
    key = new_key()
    (tmp_path / "k").write_bytes(f" {key.hex().upper()}\r\n\r\n".encode("utf-16"))
    assert read_key(tmp_path / "k") == key


@pytest.mark.parametrize("content", [b"", b"abcd", b'station = "XX.A"', b"\xff" * 64])
def test_other_files_are_no_keys(tmp_path, content):
    (tmp_path / "k").write_bytes(content)
    with pytest.raises(UsageError, match="not a key file"):
        read_key(tmp_path / "k")
