"""Show the demo's timeline as text: a panel that is redrawn, lines for a log, and the summary."""

import numpy as np
from rich import box
from rich.console import Group
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from readoutd.cli.console import err, out, print_table, show, table
from readoutd.cli.demo.timeline import Timeline
from readoutd.display.tables import confusion_table
from readoutd.labels import LABEL_NAMES
from readoutd.units import format_time

_WIDTH = 78
_CHART_ROWS = 5
_STAGES_SHOWN = 4


def _figure(fidelity: float | None) -> str:
    return "-" if fidelity is None else f"{fidelity:.4f}"


def _counts(timeline: Timeline) -> str:
    totals = zip(LABEL_NAMES.values(), timeline.total.counts.sum(axis=0), strict=True)
    return "   ".join(f"{name}: {total:,}" for name, total in totals if total)


def _latency(timeline: Timeline) -> str:
    median, p99 = (format_time(float(f"{each:.2g}")) for each in np.quantile(timeline.round_trips, [0.5, 0.99]))
    return f"median {median}, p99 {p99}"


def _recent(timeline: Timeline) -> float | None:
    return timeline.moments[max(-2, -len(timeline.moments))].fidelity


def _chart(timeline: Timeline, width: int) -> Text:
    """Chart the fidelity from 0.5 to 1 against time, in eighths of a line."""
    fidelities = [moment.fidelity or 0.0 for moment in list(timeline.moments)[-width - 1 : -1]]
    blocks = " ▁▂▃▄▅▆▇█" if err.encoding.startswith("utf") else "  ...####"
    chart = Text()
    for row in reversed(range(_CHART_ROWS)):
        chart.append({_CHART_ROWS - 1: "1.0 ", 0: "0.5 "}.get(row, "    "), "dim")
        for fidelity in fidelities:
            eighths = max(1, round((2 * fidelity - 1) * 8 * _CHART_ROWS)) - 8 * row
            chart.append(blocks[min(8, max(0, eighths))], "blue" if fidelity > 0.95 else "yellow")
        chart.append("\n" * bool(row))
    return chart


def _stages(timeline: Timeline, first: int = 0) -> Table:
    stages = table("stage", "from", "model", "shots", "fidelity")
    for stage in timeline.stages[first:]:
        shots, fidelity = f"{stage.confusion.counts.sum():,}", _figure(stage.confusion.fidelity)
        stages.add_row(stage.what, f"{stage.start:.1f} s", stage.model or "-", shots, fidelity)
    return stages


def _verdict(timeline: Timeline) -> Text:
    if timeline.suspect:
        return Text(f"suspect: {timeline.suspect.partition(',')[0]}", "yellow", no_wrap=True, overflow="ellipsis")
    if timeline.correction:
        return Text(f"undoing a phase of {np.degrees(timeline.correction.phase):.0f}°", "green")
    return Text("the shots fit the model")


def panel(timeline: Timeline, now: float, page: str) -> Panel:
    width = min(_WIDTH, err.width)
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="dim")
    facts.add_row("live page", Text(page, f"bold link {page}"))
    facts.add_row("labels", _counts(timeline))
    facts.add_row("round trip", _latency(timeline))
    facts.add_row("fidelity", Text(_figure(_recent(timeline)), "bold"))
    facts.add_row("daemon says", _verdict(timeline))
    body = Group(facts, "", _chart(timeline, max(1, width - 8)), "", _stages(timeline, -_STAGES_SHOWN))
    clock = f"{now:.0f} of {timeline.seconds:g} s" if now <= timeline.seconds else f"{now:.0f} s, staying to the end"
    return Panel(
        body, box.ROUNDED, title="readoutd: simulated qubit q0", subtitle=f"{clock}; Ctrl-C ends it", width=width
    )


def line(timeline: Timeline, now: float) -> str:
    fidelity = _figure(_recent(timeline))
    return f"{now:5.1f} s  labels {_counts(timeline)}   fidelity {fidelity}   round trip {_latency(timeline)}"


def show_summary(timeline: Timeline, missed: int, page: str) -> None:
    shots = int(timeline.total.counts.sum())
    show(f"\nSummary: {shots:,} simulated shots in {timeline.frames:,} frames, {missed:,} lost, {timeline.late:,} late")
    show(f"Latency of a frame, there and back: {_latency(timeline)}\n")
    out.print(_stages(timeline))
    if timeline.noticed:
        show(f"\nWithout calibration shots, the answers said: {timeline.noticed}")
    if timeline.correction:
        phase, truth = np.degrees(timeline.correction.phase) % 360, timeline.degrees % 360
        show(f"With --follow-drift the daemon undid a phase of {phase:.0f}° at the end; the true one was {truth:.0f}°.")
    last = timeline.stages[-1]
    show(f"\nLabels under model {last.model}; t1 is a |1⟩ that decayed during readout:")
    print_table(confusion_table(last.confusion))
    if timeline.recovering:
        show("\nThe demo ended before the daemon had recovered from the drift.")
    show(f"\nThe live page was at {page}; to watch it, add --seconds 300")
    show("Next, on your own shots: readoutd train DATA --out q0.onnx")
