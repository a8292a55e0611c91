"""The reply to ``status`` as lines of text: a table for a few channels, and an overview for many."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import chain
from typing import Any

from rich.console import RenderableType
from rich.text import Text

from readoutd.cli.console import out, table
from readoutd.cli.status_channels import ChannelStatus, read_channels, unknown_channels, worst_first
from readoutd.cli.status_check import readiness
from readoutd.cli.status_overview import FRAME_COUNTS, footer, frame_totals, grid, shared_remarks
from readoutd.display.encoding import encodable
from readoutd.display.text import counted, one_line

MOST_IN_FULL = 10
"""More channels than this get the overview."""

_ALL_IN_GRID = 64  # up to so many channels, remarks give way to healthy channels on a small screen, and not the reverse
_FEWEST_HEALTHY_ROWS = 3
_FEWEST_REMARK_ROWS = 3
_LONGEST_SENTENCE = 1000
_COUNTS = ("shots", *FRAME_COUNTS)


def status_lines(
    status: dict[str, Any], names: Sequence[str] = (), in_full: bool = False, height: int | None = None
) -> list[Text]:
    """The text for the named channels, or without names for all.

    The overview keeps to ``height`` rows of the terminal, unless the channels in trouble need more.
    """
    channels = read_channels(status, names)
    uptime = timedelta(seconds=round(status["uptime"]))
    page = f"http://{status['addresses']['http']}/"
    headline = f"readoutd {status['version']} is {readiness(status)}; up {uptime}; live page {page}"
    lines = [sentence(headline, "" if status["ready"] else "bold red")]
    lines += [sentence(note) for note in (*daemon_notes(status), *unknown_channels(status, names))]
    if not status["channels"]:
        return [*lines, sentence(f"No channel yet: send shots to {status['addresses']['shots']}, or push a model.")]
    if not channels:
        return lines
    if names or len(channels) <= MOST_IN_FULL:
        return [*lines, sentence(state_counts(channels)), *_in_full(channels)]
    if in_full:
        return [*lines, sentence(state_counts(channels)), *_in_full(worst_first(channels))]
    lines.append(sentence(state_counts(channels)))
    return [*lines, *_overview(channels, None if height is None else height - rows_taken(lines))]


def daemon_notes(status: dict[str, Any]) -> Iterator[str]:
    """Sentences on the daemon as a whole."""
    if warning := (status.get("store") or {}).get("warning"):
        yield f"warning: {warning}"
    if reason := (status.get("shot_loop") or {}).get("reason"):
        yield f"the shot loop runs on the Python path, which is slower: {reason}"
    if dropped := status.get("dropped_connections"):
        yield f"{counted(dropped, 'connection')} dropped; the last: {status.get('last_dropped') or 'see the log'}"
    if status["stray_messages"]:
        yield f"{status['stray_messages']:,} messages belonged to no channel; the daemon's log has the cause"
    if restarts := [f"the {name.replace('-', ' ')}: {count:,}" for name, count in status["restarts"].items() if count]:
        yield f"restarts of {'; of '.join(restarts)}"


def state_counts(channels: Sequence[ChannelStatus]) -> str:
    """How many channels are in each state: ``50 channels: 2 suspect, 48 fine``."""
    counts = Counter(channel.state for channel in worst_first(channels))
    return f"{counted(len(channels), 'channel')}: {', '.join(f'{n:,} {state}' for state, n in counts.items())}"


def sentence(text: str, style: str = "") -> Text:
    """A line as standard output will spell it, without the control characters that a sender's text may hold."""
    return Text(encodable(one_line(text, _LONGEST_SENTENCE), out.encoding), style)


def rows_taken(lines: Sequence[Text]) -> int:
    """The rows of the terminal that these lines fill, with the long ones wrapped."""
    return sum(max(1, -(-line.cell_len // out.width)) for line in lines)


def _in_full(channels: Sequence[ChannelStatus]) -> list[Text]:
    rows = table("channel", "model", "fidelity", *_COUNTS)
    for channel in channels:
        counts = (f"{channel.fields[count]:,}" for count in _COUNTS)
        rows.add_row(channel.name, channel.fields["model"] or "none", channel.fidelity_text, *counts)
    lines = _unfolded(rows)
    if rows_taken(lines) > len(lines):
        rows.padding = (0, 0, 0, 0)
        lines = _unfolded(rows)
    return lines + [sentence(f"{each.name}: {remark.text}") for each in channels for remark in each.remarks()]


def _unfolded(content: RenderableType) -> list[Text]:
    """The lines of a table at its natural width, so that no count is broken in two."""
    lines = out.render_lines(content, out.options.update_width(1000), pad=False)
    return [Text.assemble(*((part.text, part.style or "") for part in line)) for line in lines]


def _overview(channels: Sequence[ChannelStatus], height: int | None) -> list[Text]:
    """The grid and the remarks. To keep to a height, it leaves out later remarks and the best channels."""
    notes = [sentence(line) for line in (*frame_totals(channels), *shared_remarks(channels))]
    rows = grid(channels, out.width)
    if height is None:
        return [*rows, *notes, sentence(footer(0), "dim")]
    room = height - 1  # less the footer
    wrapped = [_wrapped(note) for note in notes]
    kept_free = sum(map(len, wrapped)) if len(channels) > _ALL_IN_GRID else _FEWEST_REMARK_ROWS * bool(notes)
    for healthy_rows in range(min(room, len(rows)), _FEWEST_HEALTHY_ROWS - 1, -1):
        if len(rows) + kept_free <= room:
            break
        rows = grid(channels, out.width, healthy_rows)
    shown = len(wrapped)
    while shown > 1 and len(rows) + sum(map(len, wrapped[:shown])) > room:
        shown -= 1
    return [*rows, *chain(*wrapped[:shown]), sentence(footer(len(wrapped) - shown), "dim")]


def _wrapped(line: Text) -> list[Text]:
    """A sentence in rows that break between words, but not within a command, which may be copied."""
    joined = re.sub("`[^`]*`", lambda command: command[0].replace(" ", "\0"), line.plain)
    rows = textwrap.wrap(joined, max(out.width, 20), subsequent_indent="  ", break_on_hyphens=False)
    return [Text(row.replace("\0", " ")) for row in rows]


def print_lines(lines: Sequence[Text]) -> None:
    """Print lines to standard output, and leave their wrapping to the terminal."""
    out.print(Text("\n").join(lines), soft_wrap=True)
