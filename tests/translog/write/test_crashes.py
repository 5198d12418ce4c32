"""A kill, a power cut and a full disk, at every point where the log writes."""

import errno
import os
import random
import shutil
import sys
from contextlib import contextmanager
from functools import partial
from itertools import count

import pytest

from tests.translog.disk import Disk, restore
from tests.translog.support import SEED, assert_history, flip, make_log, numbered, tree_files
from translog import DurableLog, Error, ForkError, MerkleLog, StorageError
from translog.system import bulk, files
from translog.write import sequencer

# The second batch finishes a tile, starts a level and removes partial tiles.
BATCHES = [numbered(3), numbered(260, 3), numbered(261, 260)]


class Killed(BaseException):
    pass


class Run:
    """A log on a modelled disk, with all that it has acknowledged and all that it has signed."""

    def __init__(self, folder, patch, seen):
        self.folder, self.path = folder, folder / "disk/log"
        self.acknowledged, self.signed, self.checking = [], [], False
        self.path.parent.mkdir(parents=True)
        self.disk = Disk(self.path.parent, patch)
        self.seen, self.rng = seen, random.Random(SEED)
        make_log(self.path)
        sign = sequencer.sign_checkpoint

        def recording(origin, head, key):
            # Once signed, a checkpoint may be with a witness.
            if not self.checking:
                self.signed.append(head)
            return sign(origin, head, key)

        patch.setattr(sequencer, "sign_checkpoint", recording)

    def append(self, batches, log=None):
        log = log or DurableLog(self.path)
        for batch in batches:
            self.acknowledged += zip(log.extend(batch), batch, strict=True)

    def fail_at(self, point, error):
        """From that write on, every write fails."""
        writes = count()

        def fail():
            if next(writes) >= point:
                raise error

        self.disk.before_write = fail

    def cut_power(self, mixes=2):
        self.checking, self.disk._busy = True, True
        for survives in [lambda: False, *[lambda: self.rng.random() < 0.5] * mixes]:
            image = self.disk.image(survives)
            case = repr((image, self.acknowledged, self.signed))
            if case not in self.seen:
                self.seen.add(case)
                restore(image, self.folder / "after")
                path = self.folder / "after/log"
                assert_history(path, self.acknowledged, [])
                index = DurableLog(path).append(b"after the cut")
                assert_history(path, [*self.acknowledged, (index, b"after the cut")], self.signed)
                shutil.rmtree(self.folder / "after")
        self.checking, self.disk._busy = False, False


@pytest.fixture
def new_run(tmp_path, monkeypatch):
    # With fixed nonces, runs often leave the same disk, which is then checked once.
    monkeypatch.setattr(os, "urandom", bytes)
    seen = set()

    @contextmanager
    def start():
        with pytest.MonkeyPatch.context() as patch:
            run = Run(tmp_path / "run", patch, seen)
            try:
                yield run
            finally:
                run.disk.close()
        shutil.rmtree(tmp_path / "run")

    return start


@pytest.mark.parametrize("syncfs", [False, True])
def test_a_power_cut_at_every_write(new_run, monkeypatch, syncfs):
    monkeypatch.setattr(bulk, "_MANY", 2)
    monkeypatch.setattr(bulk, "_has_syncfs", lambda _: syncfs)
    with new_run() as run:
        run.disk.before_write = run.cut_power
        run.append(BATCHES)
        run.cut_power()
        assert len(run.seen) > 40


SYNCED = ["private", "journal", "public", "tile", "entries", "000.p", ".staged-0", ".staged-1"]


@pytest.mark.skipif(sys.platform != "linux", reason="names descriptors through /proc")
@pytest.mark.parametrize("skipped", SYNCED)
def test_the_model_notices_a_missing_sync(new_run, monkeypatch, skipped):
    def sync(descriptor, real=files.sync):
        if os.path.basename(os.readlink(f"/proc/self/fd/{descriptor}")) != skipped:
            real(descriptor)

    with new_run() as run, pytest.raises((AssertionError, IndexError, Error)):
        monkeypatch.setattr(files, "sync", sync)
        monkeypatch.setattr(bulk, "sync", sync)
        run.disk.before_write = run.cut_power
        run.append(BATCHES)
        run.cut_power()


def test_a_kill_at_every_write_then_another_writer_then_a_power_cut(new_run):
    for point in count():
        with new_run() as run:
            run.append(BATCHES[:1])
            run.fail_at(point, Killed)
            try:
                run.append(BATCHES[1:2])
                break
            except Killed:
                run.disk.before_write = lambda: None
            assert_history(run.path, run.acknowledged, [])
            # The next writer inherits whatever the first left unsynced.
            run.disk.before_write = partial(run.cut_power, mixes=0)
            run.append([[b"another writer"]])
            run.cut_power(mixes=0)
            assert_history(run.path, run.acknowledged, run.signed)
            names = tree_files(run.path)
            assert not [name for name in names if ".staged" in name]
            assert "public/tile/0/000" not in names or "public/tile/0/000.p/3" not in names
    assert point > 25


def test_a_full_disk_at_every_write(new_run):
    for point in count():
        with new_run() as run:
            log = DurableLog(run.path)
            run.append(BATCHES[:1], log)
            run.fail_at(point, OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)))
            try:
                run.append(BATCHES[1:2], log)
                break
            except StorageError as error:
                assert "No space left on device" in str(error)
            finally:
                run.disk.before_write = lambda: None
            assert_history(run.path, run.acknowledged, [])
            run.append([[b"there is room again"]], log)
            assert_history(run.path, run.acknowledged, run.signed)
    assert point > 25


def test_a_journal_that_is_torn_at_any_byte_loses_nothing(tmp_path):
    log = make_log(tmp_path / "log", numbered(3))
    log.extend(numbered(9, 3))
    before = shutil.copytree(tmp_path / "log", tmp_path / "before")
    log.extend([b"a longer batch" * 5, b"than the last"])
    old, new = ((home / "private/journal").read_bytes() for home in (before, tmp_path / "log"))
    torn = {
        one[:at] + other[at:] for at in range(len(new)) for one, other in [(new, old), (old, new)]
    }
    for journal in sorted(torn - {new})[::5]:
        after = shutil.copytree(before, tmp_path / "after")
        (after / "private/journal").write_bytes(journal)
        assert DurableLog(after).append(b"next") == 9
        assert_history(after, [*enumerate([*numbered(9), b"next"])], [])
        shutil.rmtree(after)


def test_a_torn_journal_hides_no_later_entries(tmp_path):
    log = make_log(tmp_path, numbered(3))
    checkpoint = (tmp_path / "public/checkpoint").read_bytes()
    log.append(b"signed")
    (tmp_path / "public/checkpoint").write_bytes(checkpoint)
    flip(tmp_path / "private/journal", 50)
    with pytest.raises(ForkError, match="later entries"):
        DurableLog(tmp_path).append(b"fork")
    assert DurableLog(tmp_path).recover() == MerkleLog([*numbered(3), b"signed"]).head()


def test_a_commit_costs_seven_syncs_and_opens_each_folder_before_it_renames(tmp_path, monkeypatch):
    log, opened, changed, syncs = make_log(tmp_path, numbered(3)), {}, set(), []
    real_open, real_replace = os.open, os.replace

    def recording_open(path, *rest):
        opened[descriptor := real_open(path, *rest)] = os.fspath(path), os.fspath(path) in changed
        return descriptor

    def recording_replace(source, target):
        changed.add(os.path.dirname(target))
        real_replace(source, target)

    monkeypatch.setattr(os, "open", recording_open)
    monkeypatch.setattr(os, "replace", recording_replace)
    monkeypatch.setattr(os, "fsync", lambda descriptor: syncs.append(opened[descriptor]))
    log.append(b"one more")
    assert len(syncs) == 7 and changed <= {path for path, too_late in syncs if not too_late}
