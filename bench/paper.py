"""``python -m bench.paper`` rebuilds docs/paper.md: the paper's tables beside ours, on a simulated qubit."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import jinja2

from readoutd.analysis.compare import compare
from readoutd.analysis.diagnose import Diagnosis, diagnose
from readoutd.analysis.tables import GROUPS
from readoutd.analysis.trial import MethodScore
from readoutd.cli.console import progress_bar, say
from readoutd.files import atomic_write
from readoutd.sim.simulate import simulate

TEMPLATE = Path(__file__).with_name("paper.md.j2")
PAGE = Path(__file__).parents[1] / "docs" / "paper.md"

Published = dict[str, tuple[float | None, float]]
"""By method, the paper's fidelity on all samples and after PCA."""

PUBLISHED: Published = {
    "lda-diagonal": (0.9586, 0.9557),
    "lda": (0.9701, 0.9586),
    "qda-diagonal": (0.9627, 0.9648),
    "qda": (None, 0.9712),
    "linear-svm": (0.9753, 0.9571),
    "rbf-svm": (0.9821, 0.9739),
    "multi-lda": (0.9768, 0.9689),
    "multi-svm": (0.9784, 0.9717),
    "totalboost": (0.9527, 0.9413),
    "rusboost": (0.9788, 0.9723),
}
PUBLISHED_REPLACED: Published = {
    "lda-diagonal": (0.9920, 0.9909),
    "lda": (0.9921, 0.9928),
    "qda-diagonal": (0.9918, 0.9908),
    "qda": (None, 0.9927),
    "linear-svm": (0.9936, 0.9943),
    "rbf-svm": (0.9945, 0.9949),
}


def cell(score: MethodScore) -> str:
    if score.interval is None:
        return "singular"
    return f"{score.fidelity:.4f} ± {(score.interval[1] - score.interval[0]) / 2:.4f}"


def beside(published: Published, methods: Iterable[str], scores: Sequence[MethodScore]) -> str:
    lines = ["| Method | Paper, all samples | Simulated | Paper, PCA | Simulated |", "| --- " * 5 + "|"]
    for method in methods:
        ours = [cell(score) for score in scores if score.method == method]
        theirs = ["singular" if fidelity is None else f"{fidelity:.4f}" for fidelity in published[method]]
        lines.append(f"| `{method}` | {theirs[0]} | {ours[0]} | {theirs[1]} | {ours[1]} |")
    return "\n".join(lines)


def page(scores: Sequence[MethodScore], diagnosis: Diagnosis) -> str:
    *groups, beyond = GROUPS.values()
    tables = [beside(PUBLISHED, methods, scores) for methods in groups]
    tables.append(beside(PUBLISHED_REPLACED, PUBLISHED_REPLACED, diagnosis.replacement or []))
    template = jinja2.Template(
        TEMPLATE.read_text("utf-8"), undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    return template.render(
        tables=tables,
        beyond={score.method: cell(score) for score in scores if score.method in beyond},
        components=next(score.settings["components"] for score in scores if score.pca),
        found=diagnosis.as_json(),
    )


def main() -> None:
    shots = simulate("paper", 51_200, seed=0)
    with progress_bar() as progress:
        text = page(compare(shots, progress=progress).methods, diagnose(shots, progress=progress))
    with atomic_write(PAGE) as stream:
        stream.write(text.encode())
    say(f"wrote {PAGE}")


if __name__ == "__main__":
    main()
