"""For ``readoutd classify``: pair each qubit's shots with its model or models, and with any recorded answers."""

from dataclasses import replace
from pathlib import Path

from readoutd.cli.console import say
from readoutd.cli.data import DataOptions
from readoutd.cli.labelled_qubit import LabelledQubit
from readoutd.cli.recorded_qubit import RecordedQubit, answers_in, answers_of, pulled_files
from readoutd.errors import ConfigError
from readoutd.model.folder import load_folder
from readoutd.model.model import Model, load_model
from readoutd.model.pieces import LabelledLine
from readoutd.shots.answers import RecordedAnswers
from readoutd.shots.options import choose_channel
from readoutd.shots.reading import Reading


def qubits_to_label(path: Path, data: DataOptions, engine: str, use_answers: bool) -> list[LabelledQubit]:
    """The qubits of ``DATA`` that a model file or a folder of models can label."""
    model = None if path.is_dir() else load_model(path, engine)
    answers = answers_in(data) if use_answers else None
    if model:
        return [_only_qubit(model, data, answers, engine)]
    if answers is not None and (pulled_files(path, answers) or not (answers.channels or data.channel)):
        return _qubits_of_pulled_models(path, data, answers, engine)
    readings = data.channel_readings(calibration=False)
    models = load_folder(path, list(readings), engine)
    if absent := [name for name in readings if name not in models]:
        say(f"warning: {path} has no model for {', '.join(absent)}")
    first = next(iter(readings.values()))
    if answers is None and first.shots.channels and all(each is first for each in readings.values()):
        line = LabelledLine(models, first.shots)
        return [LabelledQubit(name, each, first.shots.channel(name), first.kept, line) for name, each in models.items()]
    return [_qubit(name, models[name], each, answers, engine) for name, each in readings.items() if name in models]


def _only_qubit(model: Model, data: DataOptions, answers: RecordedAnswers | None, engine: str) -> LabelledQubit:
    reading = data.reading()
    shots, channel = reading.shots, reading.channel
    if shots.channels:  # the records are the same for every qubit on the line; only the phase and the answers are not
        served = [name for name in shots.channels if answers is not None and model.id in answers.channel(name).models]
        must_choose = len(served) > 1 or (not served and model.info.needs_phase)
        channel = shots.channels[choose_channel(shots.channels, None)] if must_choose else [*served, *shots.channels][0]
        shots = replace(shots.channel(channel), prepared=None)
        if served:
            say(f"model {model.id} answered for qubit {channel}")
        elif answers is not None:
            say(f"model {model.id} answered for no qubit of this recording, so its answers are not used")
            answers = None
    if answers is None:
        return LabelledQubit(None, model, shots, reading.kept)
    return RecordedQubit(None, model, shots, reading.kept, answers_of(answers, reading, channel), engine)


def _qubit(name: str, model: Model, reading: Reading, answers: RecordedAnswers | None, engine: str) -> LabelledQubit:
    shots = reading.shots.channel(name) if reading.shots.channels else reading.shots
    if answers is None:
        return LabelledQubit(name, model, shots, reading.kept)
    return RecordedQubit(name, model, shots, reading.kept, answers_of(answers, reading, name), engine)


def _qubits_of_pulled_models(
    folder: Path, data: DataOptions, answers: RecordedAnswers, engine: str
) -> list[LabelledQubit]:
    reading, qubits = data.reading(), list[LabelledQubit]()
    for name in reading.shots.channels or [None]:
        own = answers_of(answers, reading, name or reading.channel)
        if files := pulled_files(folder, own):
            shots = reading.shots.channel(name) if name else reading.shots
            qubits.append(RecordedQubit(name, files, shots, reading.kept, own, engine))
        elif name:
            say(f"warning: {folder} has no model that answered for {name}")
    if not qubits:
        raise ConfigError(
            f"{folder} has none of the models that the recording names; give one model's file, or fetch them with "
            f"`readoutd model pull {data.paths[0]} --out {folder}`"
        )
    return qubits
