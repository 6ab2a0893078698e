import os
import random

import pytest

from hil.card import PAGE, SECTOR, Card, Stopped
from protocol.host.files import append_durably, sync_folder, write_atomically


def outcomes(tmp_path, work, ignored=(), seeds=120):
    """What cuts leave of a card that held one page of a's in "f", after `work`."""
    found = set()
    for seed in range(seeds):
        root = tmp_path / str(seed)
        root.mkdir()
        (root / "f").write_bytes(b"a" * PAGE)
        card = Card(root, ignored)
        with card.inserted():
            with card.process():
                work(root, card, seed)
            card.cut(random.Random(seed))
        found.add(tuple((path.name, path.read_bytes()) for path in sorted(root.iterdir())))
    return [dict(files) for files in found]


def test_unsynced_contents_are_dropped_torn_and_reordered(tmp_path):
    found = outcomes(tmp_path, lambda root, *_: (root / "f").write_bytes(b"b" * 2 * PAGE))
    contents = [files["f"] for files in found]
    assert b"a" * PAGE in contents
    assert b"b" * 2 * PAGE in contents
    assert b"a" * PAGE + b"b" * PAGE in contents
    assert b"a" * PAGE + bytes(PAGE) in contents
    assert any(b"a" * SECTOR + b"b" * SECTOR + b"a" * SECTOR in data for data in contents)
    assert any(len(data) % PAGE for data in contents)


def test_unsynced_changes_to_a_folder_survive_in_any_combination(tmp_path):
    def work(root, *_):
        (root / "new").touch()
        (root / "f").rename(root / "g")

    names = {" ".join(files) for files in outcomes(tmp_path, work)}
    assert names == {"f", "g", "f new", "g new"}


@pytest.mark.parametrize("is_synced", [False, True])
def test_a_removal_lasts_only_if_it_is_synced(tmp_path, is_synced):
    def work(root, *_):
        (root / "f").unlink()
        if is_synced:
            sync_folder(root)

    assert len(outcomes(tmp_path, work, seeds=20)) == 1 + (not is_synced)


def test_what_is_synced_survives(tmp_path):
    found = outcomes(tmp_path, lambda root, *_: append_durably(root / "g", b"b"), seeds=20)
    assert found == [{"f": b"a" * PAGE, "g": b"b"}]


@pytest.mark.parametrize("ignored", [(), ("file",)])
def test_an_atomic_write_leaves_the_old_or_the_new_thanks_to_its_sync(tmp_path, ignored):
    def work(root, card, seed):
        operations = iter(range(100))

        def before(operation, path):
            if next(operations) == seed % 8:
                raise Stopped

        card.before = before
        write_atomically(root / "f", b"b" * PAGE)

    contents = {files["f"] for files in outcomes(tmp_path, work, ignored)}
    assert (contents == {b"a" * PAGE, b"b" * PAGE}) == (not ignored)
    assert os.fsync.__module__ == "posix"
