"""For ``readoutd classify``: label a recording's shots again, and compare with the answers that it holds."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np

from readoutd.cli.console import say, show
from readoutd.cli.data import DataOptions
from readoutd.cli.labelled_qubit import LabelledQubit, report_assessment
from readoutd.errors import DataError, ModelError
from readoutd.model.model import Model, load_model
from readoutd.model.reproduce import blank_results, reproduce_in_pieces
from readoutd.progress import Progress
from readoutd.shots.answers import AnswerOrigin, RecordedAnswers, find_answers, origin_counts, select_answers
from readoutd.shots.layout.selection import DataPath
from readoutd.shots.reading import Reading
from readoutd.shots.shots import Shots
from readoutd.wire.answer import FALLBACK

_MODELS_LOADED = 8
_ASSESSED_BYTES = 2**26
_NAMED = 8


def answers_in(data: DataOptions) -> RecordedAnswers | None:
    """The answers in ``DATA``, if it is one whole recording that is read as it was written."""
    paths = [DataPath.of(each) for each in data.paths]
    found = [answers for each in paths if _is_zip(each.path) and (answers := find_answers(each.path)) is not None]
    if found and (len(paths) > 1 or paths[0].selector or data.axes or data.columns):
        say(
            "warning: the recorded answers and corrections are not used, so the labels may differ from the daemon's; "
            "give one whole recording, without --axes and --columns"
        )
        return None
    return found[0] if found else None


def answers_of(answers: RecordedAnswers, reading: Reading, channel: str | None) -> RecordedAnswers:
    """One qubit's answers to the shots that were read."""
    if answers.channels:
        answers = answers.channel(channel or "")
    if reading.kept is not None and len(reading.kept) == len(answers):
        answers = select_answers(answers, reading.kept)
    if len(answers) != len(reading.shots):
        raise DataError(
            f"the recording has {len(answers):,} answers, but was read as {len(reading.shots):,} shots; "
            "leave out the options on how to read it, or add --no-answers"
        )
    return answers


def pulled_files(folder: Path, answers: RecordedAnswers) -> dict[str, Path]:
    """The files, by id, of those models that the answers name and that are in a folder or a state folder."""
    places = [(model, place / f"{model}.onnx") for model in answers.models for place in (folder / "models", folder)]
    return {model: file for model, file in places if file.is_file()}


class RecordedQubit(LabelledQubit):
    """One qubit's recorded shots, to be labelled with one model, or each with the model that answered it.

    models: that one model, or the files of the models by their ids.
    """

    def __init__(
        self,
        name: str | None,
        models: Model | Mapping[str, Path],
        shots: Shots,
        kept: np.ndarray | None,
        answers: RecordedAnswers,
        engine: str,
    ) -> None:
        self._only = models if isinstance(models, Model) else None
        self._files = {} if isinstance(models, Model) else models
        self._load = lru_cache(_MODELS_LOADED)(lambda model: _load_pulled(self._files[model], model, engine))
        self._answers, self._ids = answers, [self._only.id] if self._only else list(self._files)
        self._is_own = np.array([origin.model in self._ids for origin in answers.origins])
        self._agreeing = 0
        super().__init__(name, self._only or self._load(self._ids[0]), shots, kept)

    def report(self, opening: str, details: bool) -> None:
        self._report_counts(opening, details)
        counts = origin_counts(self._answers)
        own = {origin: count for origin, count in counts.items() if origin.model in self._ids}
        self._report_agreement(own)
        others = {model: count for model, count in self._answers.models.items() if model not in self._ids}
        unlabelled = sum(count for origin, count in counts.items() if not origin.model)
        outcome = f"labelled here by {self.model.id}, with no correction" if self._only else "given no label here"
        if others:
            named = ", ".join(f"{model} ({count:,})" for model, count in list(others.items())[:_NAMED])
            more = f" and {len(others) - _NAMED:,} more" if len(others) > _NAMED else ""
            show(f"{self.prefix}{sum(others.values()):,} shots were answered by other models, and are {outcome}")
            show(f"{self.prefix}the other models are {named}{more}")
            say("for all labels as they were: `readoutd model pull RECORDING --out FOLDER`, then classify with FOLDER")
        if unlabelled:
            statuses = ", ".join(dict.fromkeys(origin.status for origin in counts if not origin.model))
            show(f"{self.prefix}{unlabelled:,} shots have no recorded label ({statuses}), and are {outcome}")
        if suspect := {origin: count for origin, count in own.items() if origin.suspect}:
            total, first = sum(suspect.values()), next(iter(suspect)).suspect
            show(f"{self.prefix}suspect: {total:,} of {len(self.shots):,} shots were answered so; {first}")
        if self._only:
            self._assess_uncorrected(self._only)

    def _results(self, details: bool, progress: Progress) -> Iterator[dict[str, np.ndarray]]:
        blank: dict[str, np.ndarray] = {}
        for model in self._ids:  # the widest of each array, as the models may differ in their states and details
            for name, row in blank_results(self._only or self._load(model), self.shots, details).items():
                blank[name] = max(row, blank.get(name, row), key=np.size)
        start = 0
        for arrays in reproduce_in_pieces(self.shots, self._answers, self._model_for, blank, progress):
            piece = slice(start, start := start + len(arrays["labels"]))
            is_same = arrays["labels"] == self._answers.labels[piece]
            self._agreeing += int(np.count_nonzero(is_same & self._is_own[self._answers.origin[piece]]))
            yield arrays

    def _model_for(self, origin: AnswerOrigin) -> Model | None:
        return self._only or (self._load(origin.model) if origin.model in self._files else None)

    def _report_agreement(self, own: dict[AnswerOrigin, int]) -> None:
        total = sum(own.values())
        who = f"model {self._ids[0]}" if len(self._ids) == 1 else f"{len(self._ids):,} models"
        if not total:
            show(f"{self.prefix}{who} answered none of the recorded shots")
            return
        ways = {
            "with the recorded correction": sum(count for origin, count in own.items() if origin.correction),
            "by the fallback filter": sum(count for origin, count in own.items() if origin.status == FALLBACK),
        }
        how = "".join(f", {count:,} {way}" for way, count in ways.items() if count)
        show(f"{self.prefix}{who} answered {total:,} shots{how}; {self._agreeing:,} of {total:,} labels agree")
        if self._agreeing < total:
            say(
                f"warning: {self.prefix}{total - self._agreeing:,} labels differ from the recorded ones; another "
                "engine or processor may move a few shots on a boundary, and more mean that the file was changed"
            )

    def _assess_uncorrected(self, model: Model) -> None:
        """Check the shots that were labelled without a correction. The daemon's verdict stands for the others."""
        is_corrected = self._is_own & [origin.correction is not None for origin in self._answers.origins]
        if not is_corrected.any():
            report_assessment(self.prefix, [model.assess(self.shots)], len(self.shots))
            return
        rows = np.flatnonzero(~is_corrected[self._answers.origin])
        pieces = np.array_split(rows, len(rows) * self.shots.traces[:1].nbytes // _ASSESSED_BYTES + 1)
        assessments = [model.assess(self.shots[piece]) for piece in pieces if len(piece)]
        if any(each.suspect for each in assessments):
            report_assessment(self.prefix, assessments, len(self.shots))


def _load_pulled(file: Path, model_id: str, engine: str) -> Model:
    model = load_model(file, engine)
    if model.id != model_id:
        raise ModelError(f"{file} is model {model.id}, not {model_id}; fetch it again with `readoutd model pull`")
    return model


def _is_zip(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(2) == b"PK"
