"""Many channels on one screen: a grid by state, the worst first, and each kind of remark once."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from rich.text import Text

from readoutd.cli.status_channels import HEALTHY, ChannelStatus, Remark, name_list, worst_first
from readoutd.display.text import counted
from readoutd.wire.control import FINE, HELD, NO_MODEL, SILENT, SUSPECT

FRAME_COUNTS = ("missed", "rejected", "shed", "late")

_STYLES = {SUSPECT: "bold red", NO_MODEL: "bold magenta", SILENT: "bold yellow", HELD: "cyan", FINE: "green"}
_LOSSES = FRAME_COUNTS[:3]
_LABEL_WIDTH = 10
_GAP = "  "
_FIGURE = re.compile(r"\b[0-9a-f]{12}\b|-?\d[\d,.]*")  # a model's id, or a number


def grid(channels: Sequence[ChannelStatus], width: int, healthy_rows: int | None = None) -> list[Text]:
    """Rows of names with their live fidelity, under each state.

    With ``healthy_rows``, fine and held take at most so many rows each, and the last counts the channels left out. A
    channel in any other state is always there.
    """
    rows, widest = [], max(len(_marked(channel)) for channel in channels)
    for state, group in groupby(worst_first(channels), lambda channel: channel.state):
        members = list(group)
        name_width = min(widest, max(len(_marked(channel)) for channel in members) + 2)  # aligned, where that is cheap
        cells = [f"{_marked(channel):{name_width}} {channel.fidelity_text:6}" for channel in members]
        across = max(1, (width - _LABEL_WIDTH + len(_GAP)) // (len(cells[0]) + len(_GAP)))
        lines = [_GAP.join(cells[start : start + across]).rstrip() for start in range(0, len(cells), across)]
        if state in HEALTHY and healthy_rows is not None and len(lines) > healthy_rows:
            lines[healthy_rows - 1 :] = [_left_out(members[(healthy_rows - 1) * across :])]
        rows.append(Text.assemble((f"{state:{_LABEL_WIDTH - 1}}", _STYLES.get(state, "bold")), " ", lines[0]))
        rows += [Text(" " * _LABEL_WIDTH + line) for line in lines[1:]]
    return rows


def _marked(channel: ChannelStatus) -> str:
    return channel.name + "*" * any(channel.fields[count] for count in _LOSSES)


def _left_out(channels: Sequence[ChannelStatus]) -> str:
    known = [channel for channel in channels if channel.fidelity is not None]
    parts = [f"{len(known):,} more at {known[0].fidelity_text} or better"] if known else []
    if unknown := len(channels) - len(known):
        parts.append(f"{unknown:,} {'' if known else 'more '}without a live fidelity")
    return f"and {', and '.join(parts)}"


def frame_totals(channels: Sequence[ChannelStatus]) -> Iterator[str]:
    """A line on the frames that were lost or late, with the channel that has most. Nothing if there were none."""
    parts = []
    for count in FRAME_COUNTS:
        if hit := [channel for channel in channels if channel.fields[count]]:
            most = max(hit, key=lambda channel: channel.fields[count])
            where = most.name if len(hit) == 1 else f"most on {most.name}"
            total = sum(channel.fields[count] for channel in hit)
            parts.append(f"{total:,} {count}{'*' * (count in _LOSSES)} ({where})")
    if parts:
        yield f"frames: {', '.join(parts)}"


def shared_remarks(channels: Sequence[ChannelStatus]) -> list[str]:
    """The remarks that are not routine, the reasons for states first. Those alike but for figures are said once."""
    kinds: dict[str, list[tuple[str, Remark]]] = {}
    remarks = [(channel, remark) for channel in worst_first(channels) for remark in channel.remarks()]
    for channel, remark in sorted(remarks, key=lambda pair: pair[1].text != pair[0].state_text):
        if not remark.routine:
            kinds.setdefault(remark.shared or _FIGURE.sub("#", remark.text), []).append((channel.name, remark))
    return [_said_once(alike) for alike in kinds.values()]


def _said_once(alike: Sequence[tuple[str, Remark]]) -> str:
    names, first = [name for name, _ in alike], alike[0][1]
    if all(remark.text == first.text for _, remark in alike):
        return f"{name_list(names)}: {first.text}"
    if first.shared:
        return f"{name_list(names)}: {first.shared}"
    return f"{names[0]}: {first.text} (similar: {name_list(names[1:])})"  # its figures hold for the first alone


def footer(hidden_remarks: int) -> str:
    """The last line, on where the rest is."""
    lead = counted(hidden_remarks, "more remark") if hidden_remarks else "The figures are live fidelities"
    return f"{lead}. In full: `readoutd status CHANNEL` or --all"
