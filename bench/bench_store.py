"""The model store with 50,000 models and a full journal: opening it, a change of model, and a pull."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import count
from pathlib import Path

from bench.figure import Figure
from readoutd.daemon.store.folder import DiskFolder
from readoutd.daemon.store.history import ModelChange, ModelHistory
from readoutd.daemon.store.journal import FILE_LIMIT, SERVES, JournalEntry, timestamp
from readoutd.daemon.store.model_store import ModelStore
from readoutd.model.file import model_id

MODELS, CHANNELS, KEEP = 50_000, 50, 20
_SIZE = 100  # bytes of each stand-in: what is measured depends on the number of files


def figures() -> Iterator[Figure]:
    logging.disable(logging.WARNING)
    try:
        few, many = _costs(CHANNELS * (KEEP + 2), journal=False), _costs(MODELS, journal=True)
    finally:
        logging.disable(logging.NOTSET)
    for name, seconds in many.items():
        is_change, baseline = name == "a change", f"{1000 * few[name]:,.1f} ms with 1,100"
        target, met = ("at most twice", seconds <= 2 * few[name]) if is_change else ("report", None)
        yield Figure(
            f"store of {MODELS:,} models, {name}: processor time", f"{1000 * seconds:,.1f} ms", baseline, target, met
        )


def _content(number: int) -> bytes:
    return b"%*d" % (_SIZE, number)


def _changed(history: ModelHistory, number: int) -> ModelHistory:
    model = model_id(_content(number))
    change = ModelChange(time=1.7e9 + number, model=model, method="bank", by="retrainer", reason="", fidelity=0.9)
    return history.changed(change, KEEP)


def _fill(path: Path, models: int, journal: bool) -> None:
    """A state folder in which the channels have taken turns to change their model."""
    (path / "models").mkdir()
    for number in range(models):
        (path / "models" / f"{model_id(_content(number))}.onnx").write_bytes(_content(number))
    with closing(DiskFolder(path)) as folder:
        store = ModelStore(folder, KEEP)
        for channel in range(CHANNELS):
            history = store.history(f"q{channel}")
            for number in range(models - 200 * CHANNELS + channel, models, CHANNELS):
                history = _changed(history, number)
            store.save(history)
    if journal:
        ids = {number: model_id(_content(number)) for number in range(-200_000, models)}
        lines = "".join(
            JournalEntry(timestamp(1.7e9 + number), SERVES, model, f"q{number % CHANNELS}", before).line()
            for number, model in ids.items()
            if (before := ids.get(number - CHANNELS))
        )
        newer = FILE_LIMIT - 100_000  # room for the changes that are measured
        (path / "journal.old.log").write_text(lines[-newer - FILE_LIMIT : -newer])
        (path / "journal.log").write_text(lines[-newer:])


def _costs(models: int, journal: bool) -> dict[str, float]:
    def seconds(call: Callable[[], object], repeats: int) -> float:
        start = time.process_time()
        for _ in range(repeats):
            call()
        return (time.process_time() - start) / repeats

    def change() -> None:
        number = next(numbers)
        history = _changed(store.history(f"q{number % CHANNELS}"), number)
        store.save(history, {model_id(_content(number)): _content(number)})

    numbers = count(models)
    with tempfile.TemporaryDirectory() as name:
        _fill(path := Path(name), models, journal)
        with closing(DiskFolder(path)) as folder:
            opening = seconds(lambda: ModelStore(folder, KEEP), 1)
            store = ModelStore(folder, KEEP, limit=models * _SIZE)  # so each change removes a model
            costs = {"opening": opening, "a change": seconds(change, 100)}
            assert store.usage.removed == 100
            return costs | {"a pull": seconds(lambda: store.lookup.pull(model_id(_content(models))), 5)}
