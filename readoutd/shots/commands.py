"""Turn the plausible readings of a file into the commands that ``inspect`` advises, with what speaks for each."""

from collections import Counter
from dataclasses import dataclass, replace

from readoutd.errors import ReadoutError
from readoutd.shots.advice import SuggestedReading, may_be_a_sweep
from readoutd.shots.filtering import format_value
from readoutd.shots.names import is_swept
from readoutd.shots.options import ReadOptions, format_choice
from readoutd.shots.reader import Reader
from readoutd.shots.scoring import best_point
from readoutd.shots.shell import command_line

_MOST_READINGS = 8
_HOW_TO_FIND_OUT = (
    "To find out what the file holds, look at the order of the loops, or of the columns, in the script that saved "
    "the file. Do not go by the fidelity: a wrong reading often has the best one."
)


@dataclass(frozen=True)
class AdvisedCommand:
    """A command line, and what it would read or what to check first."""

    line: str
    notes: list[str]


@dataclass(frozen=True)
class Advice:
    """Commands under a ``heading``, and closing ``notes``.

    ``alternatives`` says that they read the same values in different ways, of which the user has to choose.
    """

    heading: str
    commands: list[AdvisedCommand]
    notes: list[str]
    alternatives: bool = False


def advise(reader: Reader, suggestions: list[SuggestedReading]) -> Advice:
    """The advice for a file that does not read as it stands."""
    suggestions = [each for each in suggestions if not each.averaged]
    alternatives = max(Counter(each.qubit for each in suggestions).values(), default=0) > 1
    alternatives |= len({each.options.axes or each.options.columns for each in suggestions}) > 1
    sweeps = [each for each in suggestions if each.reading.shots.sweep and each.trainable]
    withheld = [each for each in suggestions if _is_likelier_a_sweep(each, sweeps)]
    offered = [each for each in suggestions if each not in withheld]
    offered = (_one_qubit_each(offered) if alternatives else offered)[:_MOST_READINGS]
    notes = [_HOW_TO_FIND_OUT] if alternatives or any(each.score and each.score.perfect for each in offered) else []
    for options in dict.fromkeys(format_choice(next(c for c in each.choices if "axes" in c)) for each in withheld):
        notes.append(
            f"If the script shows that the axis is time, the option is {options}. But a sweep whose points are taken "
            "for one trace has a fidelity that is far too good, up to 1.000."
        )
    if alternatives:
        heading = "I cannot tell which of these readings is true. Choose one:"
    else:
        heading = "If this is what the file holds, run:" if len(offered) == 1 else "Run the one that you want:"
    commands = [
        command for each in offered for command in _commands(reader, each, guessed=True, brief=len(offered) > 1)
    ]
    return Advice(heading, commands, notes, alternatives)


def advise_on_reading(reader: Reader, suggestion: SuggestedReading) -> Advice:
    """The advice for a file that reads: none, unless it is a sweep or holds readouts that were not used."""
    reading = suggestion.reading
    if not reading.shots.sweep and not reading.unused:
        return Advice("", [], [])
    heading = (
        "This is a sweep, whose points are never pooled. Run:" if reading.shots.sweep else "To use all of it, run:"
    )
    return Advice(heading, _commands(reader, suggestion, guessed=False, brief=False), [])


def _is_likelier_a_sweep(suggestion: SuggestedReading, sweeps: list[SuggestedReading]) -> bool:
    """Whether a guess at traces has a rival that is a sweep, and either no errors or a list of values against it."""
    rivals = [each.reading.shots.sweep or {} for each in sweeps if each.qubit == suggestion.qubit]
    listed = any(is_swept(name) and not name.endswith("(position)") for sweep in rivals for name in sweep)
    perfect = suggestion.score is not None and suggestion.score.perfect
    return may_be_a_sweep(suggestion) and bool(rivals) and (perfect or listed)


def _one_qubit_each(suggestions: list[SuggestedReading]) -> list[SuggestedReading]:
    """Each way to read the values once, for the first qubit whose states differ."""
    ways: dict[ReadOptions, list[SuggestedReading]] = {}
    for each in suggestions:
        ways.setdefault(replace(each.options, channel=None), []).append(each)
    chosen = []
    for readings in ways.values():
        alive = next((each for each in readings if each.score and not each.score.at_chance), readings[0])
        chosen += [each for each in readings if each.options.channel == alive.options.channel]
    return chosen


def _commands(reader: Reader, suggestion: SuggestedReading, *, guessed: bool, brief: bool) -> list[AdvisedCommand]:
    suggestion = _with_other_readouts(reader, suggestion)
    shots = suggestion.reading.shots
    notes = [suggestion.reading.outcome, *suggestion.caveats, *(_doubts(suggestion) if guessed else [])]
    notes += [f"warning: {remark}" for remark in suggestion.reading.remarks if guessed]
    if not suggestion.trainable:
        fix = "give the file of the other state with it" + (", and --prepared files" if shots.prepared is None else "")
        return [AdvisedCommand(_line("inspect", suggestion), [*notes, f"to train, {fix}"])]
    if shots.channels is not None and len(shots.channels) > 1:
        suggestion = replace(suggestion, options=replace(suggestion.options, channel=shots.channels[0]))
    if not shots.sweep:
        commands = [AdvisedCommand(_line("train", suggestion, "--out", "model.onnx"), notes)]
        if shots.second is not None and not brief:
            commands.append(AdvisedCommand(_line("diagnose", suggestion), ["the same, for the QND fidelity"]))
        return commands
    commands = [AdvisedCommand(_line("tune", suggestion, "--out", "model.onnx"), notes)]
    if not brief and (best := best_point(shots)) is not None and suggestion.options.at is None:
        at = ",".join(format_value(values[best[0][0]], values) for values in shots.sweep.values())
        one = replace(suggestion, options=replace(suggestion.options, at=at))
        note = f"one point alone, near the best; --at takes the value of {' and of '.join(shots.sweep)}"
        commands.append(AdvisedCommand(_line("train", one, "--out", "model.onnx"), [note]))
    return commands


def _with_other_readouts(reader: Reader, suggestion: SuggestedReading) -> SuggestedReading:
    """The reading with the herald and the second readout that the file holds, as far as they can be used."""
    for option, name in suggestion.reading.unused.items():
        options = replace(suggestion.options, **{option: name})
        try:
            suggestion = replace(suggestion, options=options, reading=reader.read(suggestion.data_paths, options))
        except ReadoutError as error:
            suggestion = replace(suggestion, caveats=(*suggestion.caveats, f"its {option} cannot be used: {error}"))
    return suggestion


def _doubts(suggestion: SuggestedReading) -> list[str]:
    """What the fidelity of a guessed reading says against it."""
    if (score := suggestion.score) is None:
        return []
    if score.perfect:
        return ["doubtful: its fidelity is 1.000, which a wrong reading has more often than a real qubit"]
    if score.at_chance:
        return ["doubtful: its states do not differ, so the reading is wrong or the qubit is dead"]
    if score.swapped is not None and any("=" in choice.get("prepared", "") for choice in suggestion.choices):
        if score.swapped:
            return ["doubtful: its |0⟩ is found in |1⟩ more often than the reverse, and decay does the opposite"]
        return ["likely: its |1⟩ is found in |0⟩ more often than the reverse, as decay makes it"]
    return []


def _line(command: str, suggestion: SuggestedReading, *more: str) -> str:
    return command_line(["readoutd", command, *suggestion.arguments, *more])
