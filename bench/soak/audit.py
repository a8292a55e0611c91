"""Judge the soak's answers against the truth, and against the models that they name."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

import readoutd
from bench.lab_days import LONG_STRETCH, WRONG
from bench.soak.chip import FrameRecipe
from readoutd.labels import STATE_MASK
from readoutd.wire.answer import Answer

_SAMPLE_EVERY = 100


@dataclass(frozen=True)
class Relabelled:
    """The sample, labelled again with pulled models."""

    models: int
    shots: int
    corrected_shots: int
    differing: int
    not_stored: int


class Audit:
    """Counts the answers, looks for long stretches that are wrong and not suspect, and keeps a sample.

    shots: by status, and ``suspect`` for the ``ok`` ones that were marked so.
    wrong: the shots in frames whose labels were wrong, by whether the frame was suspect.
    """

    def __init__(self) -> None:
        self.frames = 0
        self.shots: Counter[str] = Counter()
        self.wrong: Counter[bool] = Counter()
        self.longest_unmarked = self.trusted_errors = 0
        self.unmarked_stretches: list[str] = []
        self._stretch: Counter[str] = Counter()
        self._sample: defaultdict[str, list[tuple[FrameRecipe, Answer]]] = defaultdict(list)

    def add(self, recipe: FrameRecipe, answer: Answer) -> None:
        self.frames += 1
        self.shots["suspect" if answer.suspect else answer.status] += recipe.size
        if answer.status != "ok":
            return
        assert answer.model is not None
        if answer.model not in self._sample or not self.frames % _SAMPLE_EVERY:
            self._sample[answer.model].append((recipe, answer))
        errors = int(np.count_nonzero(answer.labels & STATE_MASK != recipe.truth))
        is_wrong = errors > recipe.size * (recipe.pool.error + WRONG)
        self.wrong[bool(answer.suspect)] += recipe.size * is_wrong
        self.trusted_errors += 0 if answer.suspect else errors
        before = self._stretch[answer.channel]
        now = self._stretch[answer.channel] = (before + recipe.size) * (is_wrong and not answer.suspect)
        self.longest_unmarked = max(self.longest_unmarked, now)
        if before <= LONG_STRETCH < now:
            self.unmarked_stretches.append(
                f"{answer.channel}, frame {answer.seq}, model {answer.model}: {errors} of {recipe.size} wrong"
            )

    def relabel(self, control: readoutd.Control) -> Relabelled:
        """Pull every model that an answer has named, and label its share of the sample again."""
        shots = corrected = differing = not_stored = 0
        for name, sample in self._sample.items():
            try:
                model = readoutd.load_model(control.pull(name))
            except readoutd.DaemonError:
                not_stored += 1
                continue
            for recipe, answer in sample:
                labels = model.classify(recipe.shots().traces, correction=answer.correction, warn=False).labels
                shots += recipe.size
                corrected += recipe.size * (answer.correction is not None)
                differing += int(np.count_nonzero(labels != answer.labels))
        return Relabelled(len(self._sample), shots, corrected, differing, not_stored)
