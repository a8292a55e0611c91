"""How results look at a prompt and in Jupyter."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter

import readoutd

HOSTILE = "<script>document.title = 'run'</script> $x_$\x1b[2J"
FIGURES = {
    "model": {"confusion", "filter"},
    "model of points": {"confusion", "regions"},
    "evaluation": {"confusion"},
    "evaluations": {"fidelities"},
    "comparison": {"fidelities"},
    "diagnosis": {"error_budget", "shots", "separation", "subclasses", "time_sweep"},
}


@pytest.fixture(scope="module")
def results(model, shots, fresh, tmp_path_factory):
    """One of each result. Those that can grow are large, and hold text that is no markup."""
    names = [HOSTILE, *(f"q{index}" for index in range(49))]
    many = readoutd.TrainedChannels()
    many.update(dict.fromkeys(names, model))
    comparison = readoutd.compare(shots, "boxcar,lda,matched-filter")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("readoutd.analysis.time_sweep._STEPS", 2)
        diagnosis = readoutd.diagnose(readoutd.Shots(shots.traces[:, ::8], shots.prepared, source=HOSTILE))
    classified = model.classify(fresh)
    labelled = model.label(fresh.traces.reshape(2, -1, 163, 2), details=True)
    points = readoutd.simulate("integrated", 400)
    qubits = readoutd.diagnose_channels({HOSTILE: replace(points, second=np.roll(points.traces, 2, axis=0))}, jobs=1)
    swept = readoutd.Shots(shots.traces[:600, ::16], shots.prepared[:600], sweep={HOSTILE: np.arange(600) // 300})
    tuning = readoutd.tune(swept, method="matched-filter", jobs=1)
    finding = readoutd.Finding(kind="drift", text=HOSTILE * 99, figures={"at": list(range(999))})
    origins = [readoutd.AnswerOrigin("ok", f"{number:012x}", HOSTILE * 99) for number in range(50)]
    per_shot = np.tile(np.arange(50), (9, 1))
    return {
        "origin": origins[0],
        "recorded": readoutd.RecordedAnswers(per_shot, per_shot, None, per_shot, tuple(origins), tuple(names)),
        "diagnoses": qubits,
        "assignment": qubits.assignment,
        "qnd": qubits.channels[HOSTILE].qnd,
        "heralding": readoutd.Heralding(600, 60),
        "tuning": tuning,
        "sweep point": tuning.points[0],
        "window": tuning.window,
        "finding": finding,
        "checks": model.info.checks.model_copy(update={"findings": [finding] * 30}),
        "shots": readoutd.Shots(np.zeros((9, 1, 2)), channels=[f"qubit{n}" for n in range(500)], source=HOSTILE * 99),
        "simulated": shots,
        "sweep": readoutd.simulate_sweep([0, 1], 5),
        "model": model,
        "model of points": readoutd.train(readoutd.simulate("qutrit-integrated", 900), "matched-filter"),
        "info": model.info,
        "confusion": model.info.confusion,
        "classification": classified,
        "labelled array": replace(labelled, suspect=HOSTILE * 99),
        "uncertainty": labelled.uncertainty,
        "populations": readoutd.populations(labelled),
        "population": readoutd.populations(labelled, None),
        "assessment": model.assess(0 * fresh.traces),
        "correction": readoutd.Correction(0.1, 1.2, (3.0, 4.0)),
        "models": many,
        "evaluation": readoutd.evaluate(model, fresh),
        "evaluations": readoutd.evaluate_channels(many, dict.fromkeys(names, fresh[:100])),
        "comparison": comparison,
        "score": comparison.methods[0],
        "diagnosis": replace(diagnosis, warnings=[HOSTILE] * 30),
        "export": readoutd.export(model, "verilog", tmp_path_factory.mktemp("core")),
        "calibration": readoutd.CalibrationResult(
            "q0", model.id, "bank", 0.9, (0.8, 1.0), model.info.confusion, (HOSTILE * 99,) * 30
        ),
        "answer": readoutd.Answer("q0", 7, "ok", classified.labels, classified.p1, model=model.id),
    }


def test_every_result_type_has_a_repr_of_a_few_printable_lines(results):
    others = Exception, readoutd.ShotPublisher, readoutd.LabelSubscriber, readoutd.Control, readoutd.Session
    public = [getattr(readoutd, name) for name in readoutd.__all__]
    assert set(map(type, results.values())) == {
        each for each in public if isinstance(each, type) and not issubclass(each, others)
    }
    for name, result in results.items():
        shown = DisplayFormatter().format(result, include=["text/plain"])[0]["text/plain"]
        for text in (repr(result), str(result), shown):
            assert len(text.splitlines()) <= 9, name
            assert len(text) < 1000, name
            assert text.replace("\n", "").isprintable(), name


def test_a_repr_gives_the_headline_figure_and_the_warnings(results, model):
    for name in ("evaluation", "diagnosis"):
        assert f"fidelity {results[name].fidelity:.4f} (95% interval" in repr(results[name])
    assert f"{model.info.confusion.fidelity:.4f}" in repr(model)
    assert f"{np.sum(results['answer'].labels == 17)} as t1" in repr(results["answer"])
    assert "warning: <script>" in repr(results["diagnosis"])
    assert "and 27 more" in repr(results["diagnosis"])


def test_a_browser_shows_the_tables_and_pictures_and_keeps_text_as_text(results, page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    for name, figures in FIGURES.items():
        page.set_content(DisplayFormatter().format(results[name])[0]["text/html"])
        assert page.locator("table").count() >= 1, name
        widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
        assert len(widths) == len(figures), name
        assert min(widths) > 300, name
        assert (page.locator("script").count(), page.title()) == (0, ""), name
        if name in ("evaluations", "diagnosis"):
            assert HOSTILE[:40] in page.inner_text("body")
        if name == "evaluation":
            assert f"{results[name].confusion.counts[1, 3]:,} (" in page.locator("tbody tr").nth(1).inner_text()
    assert [url for url in requests if not url.startswith("data:")] == []


def test_figures_come_by_name_show_without_pyplot_and_change_no_setting(results):
    before = dict(matplotlib.rcParams.copy())
    for name, expected in FIGURES.items():
        assert set(results[name].figures()) == expected
    figure = results["model"].figures()["filter"]
    assert isinstance(figure, matplotlib.figure.Figure)
    assert DisplayFormatter().format(figure)[0]["image/png"]
    assert dict(matplotlib.rcParams.copy()) == before


def test_the_pictures_of_a_model_show_its_qubit(results, shots):
    lines = {line.get_label(): line for line in results["model"].figures()["filter"].axes[0].lines}
    weights = np.column_stack([lines["I"].get_ydata(), lines["Q"].get_ydata()])
    output = np.einsum("njq,jq->n", shots.traces, weights)
    assert np.mean((output > np.median(output)) == shots.prepared) > 0.95
    assert lines["I"].get_xdata()[-1] == pytest.approx(2.6, abs=0.01)

    points = readoutd.simulate("qutrit-integrated", 900, seed=1)
    means = np.array([np.median(points.traces[points.prepared == state, 0], axis=0) for state in range(3)])
    marks = results["model of points"].figures()["regions"].axes[0].texts
    nearest = {mark.get_text(): np.linalg.norm(means - mark.get_position(), axis=1).argmin() for mark in marks}
    assert nearest == {"|0⟩": 0, "|1⟩": 1, "|2⟩": 2}
