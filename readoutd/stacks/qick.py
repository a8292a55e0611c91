"""QICK: the single shots that a program holds after ``acquire`` or ``acquire_decimated``, or round by round."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from readoutd.errors import DataError
from readoutd.stacks.qubit_shots import QubitShots
from readoutd.stacks.reading import from_pairs, read_each, require_present, split_slices
from readoutd.stacks.stack_shots import StackShots


def read(program: Any, qubits: Mapping[str, int], *, slices: int = 1, sample_period: float | None = None) -> StackShots:
    """Read the shots of a program that has run, of tProc v1 or v2.

    Args:
        program: The program itself: what ``acquire`` returns is averaged. After ``acquire_decimated``, the traces of
            all rounds are read, as further shots.
        qubits: Each qubit's readout channel, as in ``declare_readout``.
        slices: How many triggers in a row make one readout.
        sample_period: The seconds from one slice's trigger to the next, which the program does not keep.

    Returns:
        The shots ``[reps, sweeps..., readouts]``, with no last axis for one readout. They are in the units of
        ``acquire``: ADC units per sample, less the readout's offset.

    Raises:
        DataError: The program has not run, has kept only the last of several rounds, or lacks the channel.
    """
    rounds = _rounds(program)
    if not rounds:
        raise DataError("the program holds no shots; call its acquire or acquire_decimated first")
    if len(rounds) > 1 and not _is_decimated(program):
        raise DataError(
            f"the program ran {len(rounds)} rounds, but keeps the shots of only the last; use rounds=1 and more reps, "
            "or acquire with step_rounds=True and call stream"
        )
    return read_each(qubits, "0", lambda channel: _channel(program, channel, rounds, slices, sample_period))


def stream(
    program: Any, qubits: Mapping[str, int], *, slices: int = 1, sample_period: float | None = None
) -> Iterator[StackShots]:
    """Run the rounds of a program, and yield the shots of each.

    First call its ``acquire`` or ``acquire_decimated`` with ``step_rounds=True``. The arguments are those of `read`.

    Raises:
        DataError: The program is not waiting for its first round.
    """

    def latest_round(channel: int) -> QubitShots:
        return _channel(program, channel, program.get_rounds()[-1:], slices, sample_period)

    if _rounds(program) != []:
        raise DataError("the program is not waiting to run; first call its acquire with step_rounds=True")
    while True:
        has_more = program.finish_round()
        yield read_each(qubits, "0", latest_round)
        if not has_more:
            return
        program.prepare_round()


def _rounds(program: Any) -> list[Any] | None:
    if not hasattr(program, "get_rounds"):
        raise DataError(f"a {type(program).__name__} is no QICK program; give the program, not what acquire returned")
    return program.get_rounds()


def _is_decimated(program: Any) -> bool:
    return program.acquire_params["type"] == "decimated"


def _channel(program: Any, channel: int, rounds: list[Any], slices: int, sample_period: float | None) -> QubitShots:
    require_present("readout channel", channel, program.ro_chs)
    readout, place = program.ro_chs[channel], list(program.ro_chs).index(channel)  # buffers are in declared order
    if readout["edge_counting"] or not readout["trigs"]:
        raise DataError(f"readout channel {channel} counts edges or is never triggered, so it has no I and Q")
    offset = program._ro_offset(channel, readout.get("ro_config"))
    clock = program.soccfg.cycles2us(1, ro_ch=channel) / 1e6
    if _is_decimated(program):
        if slices != 1:
            raise DataError("acquire_decimated gives whole traces, so drop slices")
        shape = (*program.loop_dims, readout["trigs"], readout["length"], 2)
        pairs = np.concatenate([each[place].reshape(shape) for each in rounds], program.avg_level)
        traces, period = from_pairs(pairs if program.acquire_params["remove_offset"] else pairs - offset), clock
    else:
        traces = split_slices(from_pairs(program.get_raw()[place] / readout["length"] - offset), slices)
        period = readout["length"] * clock if slices == 1 else sample_period
    return QubitShots(traces[..., 0, :] if traces.shape[-2] == 1 else traces, program.avg_level, period, "ADC units")
