"""QICK's real programs, of both tProcs, run against a stand-in for the board."""

from unittest.mock import MagicMock

import numpy as np
import pytest
from qick import QickConfig, RAveragerProgram, get_version
from qick.asm_v2 import AveragerProgramV2, QickProgramV2

import readoutd
from readoutd.stacks import join_shots, qick
from tests.stacks.vendors.oracle import (
    RABI,
    STATES,
    assert_same_shots,
    assert_true_labels,
    assert_true_populations,
    draw,
    run_manual,
)

OFFSET, LENGTH, GAIN = -0.5, 80, 1e4


def firmware(tproc):
    readout = {"f_output": 250.0, "f_dds": 2000.0, "b_dds": 32, "fs_mult": 8, "fs_div": 1, "fdds_div": 1}
    readout |= {"has_outsel": True, "has_weights": False, "has_edge_counter": True, "iq_offset": OFFSET}
    readout |= {"buf_maxlen": 8192, "trigger_type": "dport", "trigger_port": 0}
    core = {"type": tproc, "revision": QickProgramV2.ASM_REVISIONS[-1], "f_time": 400.0, "dreg_qty": 16}
    core |= {"pmem_size": 2048, "dmem_size": 4096, "wmem_size": 1024}
    readouts = [readout | {"trigger_bit": channel} for channel in range(2)]
    return QickConfig(
        {"sw_version": get_version(), "refclk_freq": 250.0, "gens": [], "readouts": readouts, "tprocs": [core]}
    )


class Sweep(AveragerProgramV2):
    def __init__(self, reps, steps, reads=8, channels=(0,), *, edge_counting=False, **options):
        self.layout = steps, reads, channels, edge_counting
        super().__init__(firmware("qick_processor"), reps, final_delay=100.0, **options)

    def _initialize(self, cfg):
        steps, _, channels, edge_counting = self.layout
        for channel in channels:
            self.declare_readout(channel, LENGTH / 250, freq=100.0, edge_counting=edge_counting)
        self.add_loop("amplitude", steps)

    def _body(self, cfg):
        for channel in self.layout[2]:
            run_manual("QICK", 1)["trigger_slices"](self, channel, 0.3, self.layout[1])


class OldSweep(RAveragerProgram):
    """In tProc v1, the repetitions are the inner loop."""

    def initialize(self):
        for channel in (1, 0):
            self.declare_readout(channel, LENGTH, freq=100.0)

    def body(self):
        self.trigger(adcs=[0, 1])

    def update(self):
        pass


def pairs(values):
    return np.stack([values.real, values.imag], axis=-1).reshape(-1, 2) * GAIN + OFFSET


def board(*rounds):
    """Each round is a mapping from channels to the values of their triggers, in the order of time."""
    soc, waiting = MagicMock(), list(rounds)

    def start_readout(total, ch_list, **_):
        values = waiting.pop(0)
        sums = [np.round(pairs(values[channel]) * LENGTH).astype(np.int32) for channel in ch_list]
        soc.poll_data.return_value = [(total, (sums, None))]

    soc.start_readout.side_effect = start_readout
    soc.get_tproc_counter.return_value = 10**9
    soc.get_decimated.side_effect = lambda ch, **_: pairs(waiting.pop(0)[ch])
    soc.get_accumulated.side_effect = lambda length, **_: np.zeros((length, 2))
    return soc


def test_the_recipe():
    rabi = draw(RABI, 400)
    soc = board({0: draw(STATES, 1000).traces}, *({0: part} for part in np.split(rabi.traces, 4)))
    names = run_manual("QICK", 0, soc=soc, calibration=Sweep(1000, 2), rabi=Sweep(100, 21))
    assert len(names["parts"]) == 4
    assert_true_populations(names["excited"], rabi)


@pytest.mark.parametrize(("slices", "shape"), [(16, (5, 21)), (8, (5, 21, 2)), (1, (5, 21, 16))])
def test_the_units_are_those_of_acquire(slices, shape):
    drawn, program = draw(RABI, 5, 16), Sweep(5, 21, 16)
    averages = program.acquire(board({0: drawn.traces}), progress=False)[0]
    shots = qick.read(program, {"q0": 0}, slices=slices)
    assert shots.qubits["q0"].shape == shape
    assert_same_shots(shots, GAIN * drawn.traces.reshape(-1, slices), within=0.01)
    ours = shots.to_shots()["q0"].traces.reshape(5, 21, 16, 2).mean(axis=0)
    np.testing.assert_allclose(ours, averages.swapaxes(0, 1))


@pytest.mark.parametrize("remove_offset", [True, False])
def test_decimated_traces_of_every_round(remove_offset):
    drawn, program = draw(RABI, 6, LENGTH), Sweep(2, 21, 1)
    rounds = [{0: part} for part in np.split(drawn.traces, 3)]
    program.acquire_decimated(board(*rounds), rounds=3, progress=False, remove_offset=remove_offset)
    shots = qick.read(program, {"q0": 0})
    assert_same_shots(shots, GAIN * drawn.traces)
    assert shots.to_shots()["q0"].sample_period == pytest.approx(4e-9)
    program.acquire_decimated(board(*rounds), rounds=3, progress=False, step_rounds=True)
    assert_same_shots(join_shots(qick.stream(program, {"q0": 0})), GAIN * drawn.traces)


def test_what_has_no_single_shots_is_refused():
    values, program = {0: draw(RABI, 5).traces}, Sweep(5, 21)
    with pytest.raises(readoutd.DataError, match="call its acquire"):
        qick.read(program, {"q0": 0})
    averages = program.acquire(board(values, values), rounds=2, progress=False)
    with pytest.raises(readoutd.DataError, match="only the last"):
        qick.read(program, {"q0": 0})
    with pytest.raises(readoutd.DataError, match="give the program"):
        qick.read(averages, {"q0": 0})
    with pytest.raises(readoutd.DataError, match="step_rounds=True"):
        next(qick.stream(program, {"q0": 0}))
    counting = Sweep(5, 21, edge_counting=True)
    counting.acquire(board(values), progress=False)
    with pytest.raises(readoutd.DataError, match="counts edges"):
        qick.read(counting, {"q0": 0})
    with pytest.raises(readoutd.DataError, match="no readout channel 1; there are: 0"):
        qick.read(counting, {"q0": 1})


def test_repetitions_innermost():
    drawn, program = draw(RABI, 5), Sweep(5, 21, reps_innermost=True)
    program.acquire(board({0: drawn.traces.swapaxes(0, 1)}), progress=False)
    assert_same_shots(qick.read(program, {"q0": 0}, slices=8)[:, 3], GAIN * drawn.traces[:, 3], within=0.01)


def test_two_qubits_of_tproc_v1_with_local_models(train):
    def measured(*drawn):
        reps, steps = drawn[0].states.shape
        program = OldSweep(firmware("axis_tproc64x32_x8"), {"reps": reps, "expts": steps, "start": 0, "step": 1})
        program.acquire(board(dict(enumerate(each.traces.swapaxes(0, 1) for each in drawn))), progress=False)
        return qick.read(program, {"a": 0, "b": 1})

    calibration = measured(*(draw(STATES, 1000, 1, qubit=qubit) for qubit in (0, 1)))
    rabi = draw(RABI, 300, 1), draw(1 - RABI, 300, 1, qubit=1)
    assert_same_shots(measured(*rabi), GAIN * rabi[1].traces.swapaxes(0, 1), "b", within=0.01)
    results = measured(*rabi).label(train(calibration, [0, 1]), details=True)
    for qubit, drawn in zip("ab", rabi, strict=True):
        assert_true_labels(results[qubit], drawn)
