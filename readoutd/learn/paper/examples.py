"""What the paper's classifiers are fitted on: shots as vectors, each with a class."""

from dataclasses import dataclass, replace

import numpy as np

from readoutd.labels import STATE_MASK


@dataclass(frozen=True, eq=False)
class Examples:
    """Training examples: a feature vector and a class for each shot, with the options of the fit.

    features: float32 ``[shots, features]``.
    labels: uint8 ``[shots]``, the prepared state, or `readoutd.labels.T1` where that cluster is a class of its own.
    seed: for whatever a fit draws at random.
    thorough: use every shot where a subsample would be quicker.
    tune: choose an SVM's C by cross-validation.
    """

    features: np.ndarray
    labels: np.ndarray
    seed: int = 0
    thorough: bool = False
    tune: bool = True

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, which: np.ndarray) -> "Examples":
        return replace(self, features=self.features[which], labels=self.labels[which])

    @property
    def classes(self) -> np.ndarray:
        return np.unique(self.labels)

    @property
    def weights(self) -> np.ndarray:
        """A weight for each shot, with mean 1, so that the prepared states count equally, as in the fidelity."""
        states = self.labels & STATE_MASK
        counts = np.bincount(states)
        return len(self) / np.count_nonzero(counts) / counts[states]

    def at_most(self, shots: int) -> "Examples":
        """A random subsample, if there are more shots than that."""
        if len(self) <= shots:
            return self
        return self[subsample(self.labels, shots, np.random.default_rng(self.seed))]


def subsample(labels: np.ndarray, shots: int, random: np.random.Generator) -> np.ndarray:
    """Sorted indices of about ``shots`` shots, shared equally among the prepared states as far as they have any."""
    states = labels & STATE_MASK
    groups = sorted((np.flatnonzero(states == state) for state in np.unique(states)), key=len)
    chosen = []
    for done, group in enumerate(groups):
        chosen.append(random.permutation(group)[: shots // (len(groups) - done)])
        shots -= len(chosen[-1])
    return np.sort(np.concatenate(chosen))


def subsample_note(shots: int) -> str:
    """The note that tells the user that a fit used only ``shots`` shots."""
    return f"fitted on {shots:,} of the training shots; --thorough uses all"
