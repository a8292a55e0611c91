import asyncio
import errno
import json
import shutil
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from bench.lab_days import LineState
from readoutd.daemon.choice_event import ChoiceEvent
from readoutd.daemon.model_timing import ModelTiming
from readoutd.daemon.settings.config import Config
from readoutd.daemon.store.folder import DiskFolder, MemoryFolder
from readoutd.daemon.store.history import ModelChange
from readoutd.daemon.store.model_store import ModelStore
from readoutd.daemon.supervisor.model_changes import ModelChanges
from readoutd.daemon.supervisor.model_checker import CheckedModel
from readoutd.daemon.supervisor.served_models import ChannelModels
from readoutd.errors import DaemonError, ModelError
from readoutd.model.file import model_id, read_model

FIXTURE = Path(__file__).parents[1] / "fixtures" / "state" / "v1"


def change(content):
    return ModelChange(time=1.0, model=model_id(content), method="bank", by="operator", reason="a test", fidelity=0.9)


def push(store, channel, content):
    store.save(store.history(channel).changed(change(content), store.keep), {model_id(content): content})


class FailingFolder(MemoryFolder):
    """From some write on, every change fails, as when the process has been killed or the disk has filled."""

    writes_left = float("inf")

    def write(self, name, content):
        self.writes_left -= 1
        if self.writes_left < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        super().write(name, content)


def test_retention_is_bounded_and_keeps_every_rollback():
    store = ModelStore(folder := MemoryFolder(), keep=3, limit=1)
    push(store, "q1", b"0")
    for number in range(20):
        push(store, "q0", b"%d" % number)
    assert len(folder.names("models")) == 5
    assert store.read(model_id(b"0")) == b"0"  # the other channel's
    for number in (18, 17, 16):
        history = store.history("q0")
        assert store.read(history.earlier[-1]) == b"%d" % number
        store.save(history.rolled_back(change(b"%d" % number)))
    assert store.history("q0").earlier == ()


@pytest.mark.parametrize("writes", range(4))
def test_a_change_cut_short_at_any_write_is_whole_or_absent(writes):
    store = ModelStore(folder := FailingFolder(), keep=3)
    push(store, "q0", b"old")
    folder.writes_left, expected = writes, b"new"
    try:
        push(store, "q0", b"new")
    except DaemonError:
        expected = b"old"
    assert expected == (b"new" if writes >= 2 else b"old")
    for each in (store, ModelStore(folder, keep=3)):
        assert each.read(each.history("q0").active) == expected
    assert len(folder.names("models")) == (2 if expected == b"new" else 1)


@pytest.mark.parametrize(
    "damage", [b"", b"\0" * 99, b"[]", b'{"channel": "../q0"}', b'{"channel": "q1"}', b"[" * 99999]
)
def test_a_damaged_history_is_named_and_its_copy_used(tmp_path, caplog, damage):
    with closing(DiskFolder(tmp_path)) as folder:
        push(ModelStore(folder, 3), "q0", b"model")
        (tmp_path / "channels" / "q0.json").write_bytes(damage)
        (tmp_path / "format.json").write_bytes(damage)
        assert ModelStore(folder, 3).history("q0").active == model_id(b"model")
    assert str(tmp_path / "channels" / "q0.json") in caplog.text
    assert json.loads((tmp_path / "format.json").read_text()) == {"version": 1}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_history_that_an_editor_has_saved_again_reads_the_same(encoding):
    push(store := ModelStore(folder := MemoryFolder(), 3), "q0", b"model")
    folder.write("channels/q0.json", folder.read("channels/q0.json").decode().replace("\n", "\r\n").encode(encoding))
    folder.remove("channels/q0.json.copy")
    assert ModelStore(folder, 3).histories == store.histories


def test_a_damaged_model_is_named_and_mended_by_the_same_file(tmp_path):
    with closing(DiskFolder(tmp_path)) as folder:
        push(store := ModelStore(folder, 3), "q0", b"model")
        (path,) = (tmp_path / "models").iterdir()
        path.write_bytes(b"modem")
        with pytest.raises(ModelError, match=f"{path.name} is damaged"):
            store.read(model_id(b"model"))
        push(store, "q0", b"model")
        assert store.read(model_id(b"model")) == b"model"


def test_a_later_format_and_a_second_daemon_are_refused(tmp_path):
    (tmp_path / "format.json").write_text('{"version": 2}')
    with closing(DiskFolder(tmp_path)) as folder:
        with pytest.raises(DaemonError, match=r"version 2.*upgrade"):
            ModelStore(folder, 3)
        with pytest.raises(DaemonError, match="in use by another daemon"):
            DiskFolder(tmp_path)
    DiskFolder(tmp_path).close()


def test_names_that_differ_in_case_share_no_file():
    store = ModelStore(folder := MemoryFolder(), 3)
    push(store, "q0", b"a"), push(store, "Q0", b"b")
    assert len({name.lower() for name in folder.names("channels")}) == 4
    assert set(ModelStore(folder, 3).histories) == {"q0", "Q0"}


def test_a_folder_of_format_1_is_served(serving, tmp_path):
    expected = json.loads(FIXTURE.with_suffix(".json").read_text())
    shutil.copytree(FIXTURE, tmp_path / "state")
    with serving("--state", tmp_path / "state") as running:
        assert running.control.list() == expected
        for channel, listing in expected["channels"].items():
            assert running.status(channel)["model"] == listing["model"]
        assert running.control.rollback("q0")["model"] == expected["channels"]["q0"]["rollback"]


def test_a_model_that_returns_keeps_the_fidelity_that_it_was_listed_with():
    judged = change(b"a").model_copy(update={"by": "retrainer", "fidelity": 0.8})
    history = ModelStore(MemoryFolder(), keep=3).history("q0").changed(judged, 3).changed(change(b"b"), 3)
    for after in (history.rolled_back(change(b"a")), history.changed(change(b"a"), 3)):
        assert [each.fidelity for each in after.changes] == [0.8, 0.9, 0.8]


def test_a_choice_that_serves_is_listed_though_it_has_yet_to_be_stored(models):
    store, model = (
        ModelStore(MemoryFolder(), keep=3),
        CheckedModel.of(read_model(models[0].model.content), ModelTiming(0, 0), True),
    )
    event = ChoiceEvent("promoted", model.id, "", None, None, (model.id,))
    served = SimpleNamespace(loops=1, channels={"q0": ChannelModels(model, unrecorded=[(event, model)])})
    with closing(ModelChanges(Config(), store, None, served, None)) as changes:
        assert asyncio.run(changes.current_history("q0")).active == model.id


def test_a_folder_with_a_doubt_a_drift_and_a_description_is_served(serving, tmp_path, rng):
    shutil.copytree(FIXTURE.with_name("v1-checked"), tmp_path / "state")
    states = np.arange(500) % 2

    def ask(channel, **line):
        return running.wires.ask(channel, LineState(**line).traces(states, rng)[..., None].view(float).astype("f4"))

    with serving("--state", tmp_path / "state", "--follow-drift") as running:
        assert "only exchanges the labels" in ask("swapped")["suspect"]
        assert np.mean(np.frombuffer(ask("crept", blobs=(0.8, -0.8), phase=np.pi)["labels"], "u1") == states) > 0.97
        assert ask("released", samples=4, phase=0.7)["correction"]["phase"] == pytest.approx(0.7, abs=0.1)
