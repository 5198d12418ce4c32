"""The log on disk, and reading it back."""

import shutil
import stat

import pytest

from tests.translog.support import (
    KEY,
    ORIGIN,
    SIGNER,
    contents,
    flip,
    make_log,
    numbered,
    tree_files,
)
from translog import (
    MAX_ENTRY,
    DurableLog,
    ForkError,
    InputError,
    LogReader,
    MerkleLog,
    ProofError,
    Settings,
    SignatureError,
    StorageError,
    fsck,
    rekey,
    sign_checkpoint,
)
from translog.formats.tiles import ENTRIES, Tile
from translog.merkle.hashing import Head


def test_tile_paths():
    assert Tile(0, 1234067).path() == "tile/0/x001/x234/067"
    assert Tile(ENTRIES, 1000, 7).path() == "tile/entries/x001/000.p/7"
    assert Tile(ENTRIES, 5).path(sumdb=True) == "tile/8/data/005"


def test_it_equals_the_tree_in_memory_across_every_tile_boundary(tmp_path):
    log, tree = make_log(tmp_path), MerkleLog()
    notes = []
    for size in (0, 1, 255, 256, 257, 512, 1000, 65535, 65536, 65537, 70000):
        added = numbered(size, len(tree))
        assert list(DurableLog(tmp_path).extend(added)) == list(tree.extend(added))
        notes.append(log.latest().checkpoint.note)
    sizes = [LogReader(tmp_path, KEY).at(note).size for note in notes]
    for note in notes:
        # The partial tiles of most of these are gone by now.
        view = LogReader(tmp_path / "public", KEY).at(note)
        for size in (size for size in sizes if size <= view.size):
            assert view.head(size) == tree.head(size)
            assert view.prove_extension(size) == tree.prove_extension(size, view.size)
            if size:
                assert view.prove_presence(size - 1) == tree.prove_presence(size - 1, view.size)
                assert view.prove_presence(size // 3, size) == tree.prove_presence(size // 3, size)
                assert view.entry(size - 1) == tree.entry(size - 1)
    assert list(view.entries(65000)) == numbered(70000, 65000)
    assert (view.find(b"entry 66000"), view.find(b"absent")) == (66000, None)
    partials = {path for path in tree_files(tmp_path / "public") if ".p/" in path}
    assert partials == {
        "tile/entries/273.p/112",
        "tile/0/273.p/112",
        "tile/1/001.p/17",
        "tile/2/000.p/1",
    }


def test_entries_of_every_size(tmp_path, monkeypatch):
    monkeypatch.setattr("translog.write.base.BATCH_BYTES", 100_000)
    entries = [b"", b"x" * MAX_ENTRY, b"\0\1", b"y" * MAX_ENTRY, b"z" * 256, b""]
    log = make_log(tmp_path)
    assert list(map(len, log.stream(iter(entries)))) == [4, 2]
    with pytest.raises(InputError, match="at most 65,535 bytes, and this one has 65,536"):
        log.extend([*entries, b"x" * (MAX_ENTRY + 1)])
    with pytest.raises(TypeError):
        log.append("text")
    assert contents(tmp_path) == entries


def test_create_keeps_secrets_and_overwrites_nothing(tmp_path):
    make_log(tmp_path / "log", [b"a"])
    assert stat.S_IMODE((tmp_path / "log/private/key").stat().st_mode) == 0o600
    assert stat.S_IMODE((tmp_path / "log/private").stat().st_mode) == 0o700
    before = tree_files(tmp_path)
    for path in (tmp_path / "log", tmp_path / "log/public", tmp_path):
        with pytest.raises(InputError, match="not overwritten"):
            make_log(path)
    for origin in ("", "a b", "a+b", "a\nb", "a\x7f", "\udc80", "a" * 256):
        with pytest.raises(InputError, match="an origin is"):
            DurableLog.create(tmp_path / "new", origin)
    assert tree_files(tmp_path) == before


def test_writers_see_each_other(tmp_path):
    logs = [make_log(tmp_path), DurableLog(tmp_path)]
    assert [logs[n % 3 % 2].append(b"same") for n in range(9)] == list(range(9))
    logs[0].refresh()
    assert logs[1].append(b"same") == 9


def test_deduplication_survives_restarts_other_writers_and_a_lost_index(tmp_path):
    with make_log(tmp_path, settings=Settings(deduplicate=True)) as log:
        assert log.extend([b"a", b"b", b"a"]) == [0, 1, 0]
        with DurableLog(tmp_path) as other:
            assert other.extend([b"c", b"b", b"d"]) == [2, 1, 3]
            assert other.append(b"d") == 3
        assert log.append(b"c") == 2
        DurableLog(tmp_path, settings=Settings()).extend([b"a", *numbered(600)])
        assert log.extend([b"entry 599", b"a", b"e"]) == [604, 0, 605]
    for _ in range(2):
        with DurableLog(tmp_path) as log:
            assert log.extend([b"e", b"a"]) == [605, 0] and log.latest().size == 606
        (tmp_path / "private/index-v1.sqlite").unlink()


def test_an_index_from_another_log_is_not_believed(tmp_path):
    for name, entries in (("a", [b"a", b"b", b"c"]), ("b", [b"b"])):
        with make_log(tmp_path / name, entries, settings=Settings(deduplicate=True)) as log:
            log.extend(entries)
    shutil.copy(tmp_path / "a/private/index-v1.sqlite", tmp_path / "b/private")
    with DurableLog(tmp_path / "b") as log:
        assert log.extend([b"a", b"b"]) == [1, 0]


@pytest.mark.parametrize("later", [7, 600])
@pytest.mark.parametrize("old_journal", [False, True])
def test_an_old_checkpoint_over_newer_tiles_is_refused_until_recovered(
    tmp_path, later, old_journal
):
    log = make_log(tmp_path, numbered(3))
    old = tree_files(tmp_path)
    log.extend(numbered(5, 3))
    log.extend(numbered(later, 5))
    for name in ["public/checkpoint", "private/journal"][: 1 + old_journal]:
        (tmp_path / name).write_bytes(old[name])
    with pytest.raises(ForkError, match="could fork the log"):
        DurableLog(tmp_path).append(b"fork")
    assert DurableLog(tmp_path).recover() == MerkleLog(numbered(later)).head()
    assert DurableLog(tmp_path).append(b"next") == later and fsck(tmp_path, KEY).ok


def test_lost_entries_are_not_papered_over(tmp_path):
    log = make_log(tmp_path, numbered(3))
    shutil.copytree(tmp_path / "public", tmp_path / "backup")
    log.extend([b"lost"])
    log.extend([b"also lost"])
    shutil.rmtree(tmp_path / "public")
    (tmp_path / "backup").rename(tmp_path / "public")
    with pytest.raises(ForkError, match="Lost entries cannot be recovered"):
        DurableLog(tmp_path).recover()
    assert contents(tmp_path) == numbered(3)


@pytest.mark.parametrize("part", [".", "public"])
def test_a_running_writer_notices_a_rollback(tmp_path, part):
    log = make_log(tmp_path / "log", numbered(3))
    shutil.copytree(tmp_path / "log" / part, tmp_path / "backup")
    log.append(b"acknowledged")
    shutil.rmtree(tmp_path / "log" / part)
    (tmp_path / "backup").rename(tmp_path / "log" / part)
    with pytest.raises(ForkError, match="rollback|rolled back"):
        log.append(b"fork")


@pytest.mark.parametrize("name", ["private/journal", "public/tile/entries/000.p/3"])
def test_a_writer_does_not_build_on_damage(tmp_path, name):
    make_log(tmp_path, numbered(3))
    flip(tmp_path / name, 25)
    with pytest.raises(
        (StorageError, ProofError), match="journal is damaged|000.p/3 does not match"
    ):
        DurableLog(tmp_path).append(b"x")


@pytest.mark.parametrize("lost", [False, True])
def test_a_new_key_keeps_the_entries(tmp_path, lost):
    make_log(tmp_path, numbered(3))
    if lost:
        (tmp_path / "private/key").unlink()
        with pytest.raises(InputError, match="old verifier key"):
            rekey(tmp_path)
    new = rekey(tmp_path, KEY if lost else None)
    assert LogReader(tmp_path, new).latest().head() == MerkleLog(numbered(3)).head()
    assert DurableLog(tmp_path).append(b"x") == 3
    with pytest.raises(SignatureError):
        LogReader(tmp_path, KEY).latest()


@pytest.mark.parametrize(
    "name", ["0/000", "0/002.p/88", "1/000.p/2", "entries/001", "entries/002.p/88"]
)
@pytest.mark.parametrize("harm", ["flip", "truncate", "extend", "delete"])
def test_a_reader_uses_no_damaged_tile_and_fsck_names_it(tmp_path, name, harm):
    make_log(tmp_path, numbered(600))
    sound, file = tree_files(tmp_path / "public"), tmp_path / "public/tile" / name
    {
        "flip": lambda: flip(file),
        "truncate": lambda: file.write_bytes(file.read_bytes()[:-1]),
        "extend": lambda: file.write_bytes(file.read_bytes() + b"\0"),
        "delete": file.unlink,
    }[harm]()
    with pytest.raises((ProofError, StorageError), match=f"tile/{name}"):
        view = LogReader(tmp_path, KEY).latest()
        view.prove_presence(0)
        for index, entry in enumerate(view.entries()):
            assert entry == b"entry %d" % index
    derived = not name.startswith("entries")
    [damage] = fsck(tmp_path, KEY).damage
    assert (damage.path, damage.repairable, damage.repaired) == (f"tile/{name}", derived, False)
    assert fsck(tmp_path, KEY, repair=True).ok == derived
    assert (tree_files(tmp_path / "public") == sound) == derived


def test_fsck_rebuilds_all_hash_tiles_and_older_partials(tmp_path):
    make_log(tmp_path, numbered(65536 + 300)).append(b"last")
    public = tmp_path / "public"
    flip(public / "tile/entries/257.p/44")
    assert [d.path for d in fsck(tmp_path, KEY, repair=True).damage] == ["tile/entries/257.p/44"]
    sound = tree_files(public)
    for level in "012":
        shutil.rmtree(public / "tile" / level)
    assert fsck(tmp_path, KEY, repair=True).ok
    del sound["tile/0/257.p/44"], sound["tile/1/001.p/1"]
    assert tree_files(public).items() >= sound.items() and fsck(tmp_path, KEY).damage == ()


def test_fsck_tells_several_damaged_files_apart(tmp_path):
    make_log(tmp_path, numbered(1100))
    names = {"tile/entries/000", "tile/0/001", "tile/1/000.p/4", "tile/entries/004.p/76"}
    for name in names:
        flip(tmp_path / "public" / name)
    assert {damage.path for damage in fsck(tmp_path, KEY).damage} == names


def test_fsck_never_rebuilds_towards_another_root(tmp_path):
    make_log(tmp_path, numbered(300))
    forked = MerkleLog(numbered(301, 1)).head()
    (tmp_path / "public/checkpoint").write_bytes(sign_checkpoint(ORIGIN, forked, SIGNER))
    before = tree_files(tmp_path)
    assert [damage.path for damage in fsck(tmp_path, KEY, repair=True).damage] == ["checkpoint"]
    assert tree_files(tmp_path) == before


def test_a_scan_can_go_on_past_damage(tmp_path):
    make_log(tmp_path, numbered(1000))
    (tmp_path / "public/tile/entries/000").unlink()
    flip(tmp_path / "public/tile/entries/002")
    skipped = []
    batches = LogReader(tmp_path, KEY).latest().batches(10, lambda _, batch: skipped.append(batch))
    assert [(batch.start, batch.stop) for batch in batches] == [(256, 512), (768, 1000)]
    assert [(batch.start, batch.entries[:1]) for batch in skipped] == [
        (10, []),
        (512, [b"entry 512"]),
    ]


def test_a_checkpoint_of_an_absurd_size_fails_quickly(tmp_path):
    (tmp_path / "checkpoint").write_bytes(sign_checkpoint(ORIGIN, Head(2**62, bytes(32)), SIGNER))
    with pytest.raises(StorageError, match="missing"):
        list(LogReader(tmp_path, KEY).latest().batches(0, lambda *_: None))
    with pytest.raises(ProofError, match="nothing can be read"):
        fsck(tmp_path, KEY)


def test_a_restored_journal_does_not_hide_later_entries(tmp_path):
    log = make_log(tmp_path, numbered(3))
    checkpoint = (tmp_path / "public/checkpoint").read_bytes()
    log.extend(numbered(5, 3))
    journal = (tmp_path / "private/journal").read_bytes()
    log.extend(numbered(9, 5))
    (tmp_path / "public/checkpoint").write_bytes(checkpoint)
    (tmp_path / "private/journal").write_bytes(journal)
    with pytest.raises(ForkError, match="later entries"):
        DurableLog(tmp_path).append(b"fork")
    assert DurableLog(tmp_path).recover() == MerkleLog(numbered(9)).head()


@pytest.mark.parametrize(("later", "level"), [(7, "0"), (300, "0"), (300, "1")])
def test_hashes_without_their_entries_stop_a_writer(tmp_path, later, level):
    log = make_log(tmp_path / "log", numbered(3))
    backup = shutil.copytree(tmp_path / "log", tmp_path / "backup")
    log.extend(numbered(later, 3))
    folder = f"public/tile/{level}"
    shutil.copytree(tmp_path / "log" / folder, backup / folder, dirs_exist_ok=True)
    before = tree_files(backup)
    with pytest.raises(ForkError, match="hashes of later entries"):
        DurableLog(backup).append(b"fork")
    with pytest.raises(ForkError, match="hashes, but no entries"):
        DurableLog(backup).recover()
    assert tree_files(backup) == before
