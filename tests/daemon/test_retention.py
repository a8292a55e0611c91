"""Which models the store keeps, and what it says before and after one goes. The "models" are any 100 bytes."""

import asyncio
import errno
import logging
import shutil
from contextlib import closing
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from readoutd.daemon.logs import RateLimit
from readoutd.daemon.settings.config import Config
from readoutd.daemon.store.folder import DiskFolder, DiskSpace, MemoryFolder
from readoutd.daemon.store.history import ModelChange
from readoutd.daemon.store.journal import Journal, JournalEntry, timestamp
from readoutd.daemon.store.model_store import ModelStore
from readoutd.daemon.store.retention import GRACE
from readoutd.daemon.supervisor.model_changes import ModelChanges
from readoutd.errors import DaemonError
from readoutd.model.file import model_id

FIXTURES = Path(__file__).parents[1] / "fixtures" / "state"
SECONDS = count(1_700_000_000)


def content(number):
    return b"%100d" % number


def name(number):
    return model_id(content(number))


def change(number):
    return ModelChange(time=next(SECONDS), model=name(number), method="bank", by="operator", reason="", fidelity=0.9)


def push(store, channel, *numbers):
    for number in numbers:
        store.save(store.history(channel).changed(change(number), store.keep), {name(number): content(number)})


def offer(store, number):
    store.save(store.history("q0").with_candidate(change(number)), {name(number): content(number)})


def kept(folder):
    return {number for number in range(400) if folder.size(f"models/{name(number)}.onnx")}


class Killed(BaseException):
    pass


class MortalFolder(MemoryFolder):
    """After so many changes, every further one raises ``error``. An append is then cut short."""

    changes_left, error = float("inf"), Killed

    def _change(self):
        self.changes_left -= 1
        if self.changes_left < 0:
            raise self.error

    def write(self, *arguments):
        self._change()
        super().write(*arguments)

    def append(self, name, content):
        super().append(name, content[:30])
        self._change()
        super().append(name, content[30:])

    def remove(self, name):
        if self.error is Killed:
            self._change()
        super().remove(name)


def test_a_model_is_traced_beyond_the_reach_of_its_history():
    push(ModelStore(folder := MemoryFolder(), 2), "q0", *range(230))
    store = ModelStore(folder, 2)
    assert not store.history("q0").mentions(name(3))
    pulled = store.lookup.pull(name(3)[:6])
    (spell,) = pulled["served"]
    assert (pulled["content"], spell["channel"], spell["from"] < spell["until"]) == (content(3), "q0", True)
    assert (store.usage.models, store.usage.size, store.usage.warning) == (230, 23_000, None)


def test_the_warning_comes_first_and_each_removal_is_named(caplog):
    store = ModelStore(folder := MemoryFolder(), 2, limit=1000)
    push(store, "q0", *range(7))
    assert (store.usage.warning, caplog.text) == (None, "")
    push(store, "q0", 7)
    assert "80% of its limit" in store.usage.warning
    assert caplog.messages == [store.usage.warning]
    push(store, "q0", *range(8, 30))
    assert (kept(folder), store.usage.removed, store.usage.size) == (set(range(20, 30)), 20, 1000)
    passed = [record.getMessage() for record in filter(RateLimit().filter, caplog.records)]
    assert [line.split()[2] for line in passed[1:]] == [f"{name(number)}," for number in range(20)]
    for each in (store, ModelStore(folder, 2, limit=1000)):
        with pytest.raises(DaemonError, match=f"model {name(4)} was removed at 20.*last served channel q0 from 2023"):
            each.lookup.pull(name(4)[:5])
        with pytest.raises(DaemonError, match="no record that there ever was"):
            each.lookup.pull(name(99))


@pytest.mark.parametrize("restart", [False, True])
def test_the_longest_out_of_service_go_first_and_a_needed_model_never(restart):
    store = ModelStore(folder := MemoryFolder(), 2, limit=1200)
    push(store, "idle", 0), push(store, "q0", 1), push(store, "q1", *range(2, 9)), push(store, "q0", 9, 10, 11)
    store = ModelStore(folder, 2, limit=1200) if restart else store
    push(store, "q1", *range(12, 18))
    assert kept(folder) == {0, 1, 8, *range(9, 18)}
    assert store.usage.removed == 6


def test_a_limit_that_was_lowered_removes_nothing_for_an_hour(caplog):
    push(ModelStore(folder := MemoryFolder(), 2), "q0", *range(20))
    now = 0.0
    store = ModelStore(folder, 2, limit=500, clock=lambda: now)
    push(store, "q0", 20)
    assert (len(kept(folder)), "removal begins in an hour" in caplog.text) == (21, True)
    now = GRACE
    push(store, "q0", 21)
    assert kept(folder) == set(range(17, 22))


def test_only_a_candidate_that_surely_never_served_is_dropped():
    store = ModelStore(folder := MemoryFolder(), 2)
    push(store, "q0", 0), offer(store, 1), offer(store, 2)
    store = ModelStore(folder, 2)  # the supervisor was killed, perhaps just after the shot loop took up 2
    offer(store, 3), offer(store, 4)
    served = SimpleNamespace(loops=2)  # the shot loop was killed, perhaps just after it took up 4
    with closing(ModelChanges(Config(), store, None, served, None)) as changes:
        asyncio.run(changes.save(store.history("q0").with_candidate(None)))
    offer(store, 5)
    store.keep_in_memory(store.history("q0").chosen(change(5), 2))  # it serves, and the disk was full
    push(store, "q0", 6, 7, 8), offer(store, 0), offer(store, 9)
    assert kept(folder) == {0, 2, 4, 5, 6, 7, 8, 9}


@pytest.mark.parametrize("error", [Killed, OSError(errno.ENOSPC, "No space left on device")])
@pytest.mark.parametrize("changes", range(7))
def test_a_kill_or_a_full_disk_at_any_step_loses_no_model_without_a_word(changes, error, caplog):
    store = ModelStore(folder := MortalFolder(), 2, limit=500)
    push(store, "q0", *range(5))
    folder.changes_left, folder.error = changes, error
    try:
        push(store, "q0", 5)
    except Killed:
        store = None
    except DaemonError:
        assert kept(folder) == set(range(5))
    folder.changes_left = float("inf")
    store = store or ModelStore(folder, 2, limit=500)
    served = [each.model for each in store.history("q0").changes]
    push(store, "q0", 6)
    store = ModelStore(folder, 2, limit=500)
    assert store.usage.size == 100 * len(kept(folder)) == 500
    for model in served:
        if store.has(model):
            assert store.lookup.pull(model)["served"][0]["from"]
        else:
            assert f"removing model {model}" in caplog.text
            with pytest.raises(DaemonError, match="was removed at"):
                store.lookup.pull(model)


def test_a_small_disk_lowers_the_default_limit_and_a_filling_one_is_warned_of():
    class SmallDisk(MemoryFolder):
        is_in_memory = False

        def space(self):
            return DiskSpace(4000, 1000 - sum(self.sizes("models").values()))

    push(store := ModelStore(SmallDisk(), 2), "q0", *range(8))
    assert (store.usage.limit, "its disk has only 200" in store.usage.warning) == (3000, True)


def test_the_journal_is_bounded():
    journal = Journal(folder := MemoryFolder(), file_limit=1000)
    for number in range(300):
        journal.add([JournalEntry(timestamp(number), "removed", name(number))])
        journal.flush()
    assert folder.size("journal.log") + folder.size("journal.old.log") < 2200
    assert [each[2] for each in journal.entries()][-20:] == [name(number) for number in range(280, 300)]


def test_a_model_that_is_moved_away_and_back_is_followed(tmp_path):
    with closing(DiskFolder(tmp_path / "state")) as folder:
        push(store := ModelStore(folder, 2), "q0", *range(5))
        file = (tmp_path / "state" / "models" / f"{name(0)}.onnx").rename(tmp_path / "away")
        with pytest.raises(DaemonError, match="removed by hand"):
            store.lookup.pull(name(0))
        assert not store.has(name(0))
        file.rename(tmp_path / "state" / "models" / f"{name(0)}.onnx")
        assert (store.lookup.pull(name(0))["content"], store.has(name(0))) == (content(0), True)


def test_opening_a_released_folder_changes_no_file(tmp_path, caplog):
    def files(folder):
        return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    caplog.set_level(logging.INFO)
    with closing(DiskFolder(shutil.copytree(FIXTURES / "v1", tmp_path / "state"))) as folder:
        store = ModelStore(folder, 20)
        first = store.history("q0").changes[0].model
        assert store.lookup.pull(first)["served"][0]["channel"] == "q0"
    assert (files(tmp_path / "state"), caplog.text) == (files(FIXTURES / "v1"), "")


def test_a_stored_journal_tells_what_became_of_each_model(cli, tmp_path):
    state = FIXTURES / "v1-journal"
    outcomes = [
        cli("model", "pull", model, "--state", state, "--out", tmp_path)
        for model in dict.fromkeys(line.split()[2] for line in (state / "journal.log").read_text().splitlines())
    ]
    assert [each.returncode for each in outcomes] == [2, 0, 0, 0]
    assert "to keep the store within limits.store; it last served channel q0" in outcomes[0].stderr
    assert {file.name for file in tmp_path.iterdir()} == {file.name for file in (state / "models").iterdir()}
    assert "is not a state folder" in cli("model", "pull", "abcd", "--state", tmp_path).stderr
