"""Scores laid out as the paper's tables, for the terminal and the report alike."""

from collections.abc import Sequence

from readoutd.analysis.trial import BOXCAR, OWN_METHODS, MethodScore
from readoutd.display.tables import Table

GROUPS = {
    "Discriminant analysis": ("lda-diagonal", "lda", "qda-diagonal", "qda"),
    "Support vector machines": ("linear-svm", "rbf-svm"),
    "With a T1 class": ("multi-lda", "multi-svm", "totalboost", "rusboost"),
    "Beyond the paper": (BOXCAR, *OWN_METHODS),
}


def comparison_tables(scores: Sequence[MethodScore]) -> list[Table]:
    """A table for each group of methods that has a score."""
    groups = {title: [score for score in scores if score.method in methods] for title, methods in GROUPS.items()}
    return [score_table(title, group) for title, group in groups.items() if group]


def score_table(title: str, scores: Sequence[MethodScore]) -> Table:
    """Tabulate scores, with a row for each method, and columns for all samples and for PCA."""
    notes = dict.fromkeys(score.note for score in scores if score.note)
    marks: dict[str | None, str] = {note: f"[{number}]" for number, note in enumerate(notes, 1)}
    rows: dict[str, list[str]] = {}
    for score in scores:
        rows.setdefault(score.method, [score.method]).append(f"{marks.get(score.note, '')} {_cell(score)}".strip())
    components = [score.settings["components"] for score in scores if "components" in score.settings]
    headings = [title, "all samples"]
    if any(score.pca for score in scores):
        headings.append(f"PCA, {components[0]} components" if components and components[0] > 1 else "PCA")
    return Table(headings, list(rows.values()), [f"{mark} {note}" for note, mark in marks.items()])


def _cell(score: MethodScore) -> str:
    if score.interval is None:
        return "unknown"
    text = f"{score.fidelity:.4f} ({score.interval[0]:.4f}–{score.interval[1]:.4f})"
    return text if score.variance is None else f"{text}\nvariance {score.variance:.1e}"
