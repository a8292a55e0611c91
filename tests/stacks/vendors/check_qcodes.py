"""QCoDeS's ATS9360 driver on its simulated API, which is given simulated records."""

import numpy as np
import pytest
from qcodes.instrument.mockers.simulated_ats_api import SimulatedATS9360API
from qcodes.instrument_drivers.AlazarTech import AlazarTechATS9360
from qcodes.instrument_drivers.AlazarTech.ATS import Buffer

import readoutd
from readoutd.stacks.qcodes import AlazarController
from tests.stacks.vendors.oracle import RABI, STATES, assert_true_labels, assert_true_populations, draw, run_manual

TWO_INPUTS = {"mode": "NPT", "channel_selection": "AB", "samples_per_record": 256, "records_per_buffer": 100}


@pytest.fixture
def card(monkeypatch):
    """A card that fills its buffers from ``card.upcoming``, and recycles two of them."""
    allocate, upcoming = Buffer.__init__, []

    def keeping_its_memory(self, sample_type, size):
        # Except on Windows, QCoDeS keeps only the address of a buffer, whose memory is then freed.
        allocate(self, sample_type, 16)
        self.buffer = np.zeros(size // 2, np.uint16)
        self.addr, self.size_bytes = self.buffer.ctypes.data, size

    def fill(buffer):
        buffer[:] = upcoming.pop(0).ravel()

    monkeypatch.setattr(Buffer, "__init__", keeping_its_memory)
    made = AlazarTechATS9360("card", api=SimulatedATS9360API("simulated", fill))
    with made.syncing():
        made.sample_rate(500_000_000)
    made.allocated_buffers(2)
    made.upcoming = upcoming
    yield made
    made.close()


def codes(drawn):
    """Records ``[shots, steps, 256, 2]`` of I and Q, as 12 bits in the upper part of 16."""
    traces = np.repeat(drawn.traces, 8, axis=-1)
    pairs = np.stack([traces.real, traces.imag], axis=-1)
    return np.round(2048 + 8000 * pairs + np.random.default_rng(0).normal(0, 3, pairs.shape)).astype(np.uint16) << 4


def acquire(card, records, controller, *, halves=False, **settings):
    buffers = records.reshape(-1, 100, 256, 2)
    card.upcoming += list(np.moveaxis(buffers, -1, 1) if halves else buffers)
    settings = TWO_INPUTS | {"buffers_per_acquisition": len(buffers)} | settings
    return card.acquire(acquisition_controller=controller, **settings)


def test_the_recipe(card):
    calibration, rabi = draw(STATES, 1000, 1280, device="raw"), draw(RABI, 500, 1280, device="raw")
    for drawn in (calibration, rabi):
        card.upcoming += list(drawn.traces.reshape(-1, 500, 1280) << 4)
    names = run_manual("QCoDeS with an Alazar card", 0, card=card)
    assert len(names["labelling"].labelled) == 21
    assert_true_labels(names["result"]["q0"], rabi)
    assert_true_populations(names["excited"], rabi)


@pytest.mark.parametrize(("setting", "interleaved"), [("ENABLED", None), ("DISABLED", True), ("DISABLED", False)])
def test_records_outlast_the_recycled_buffers(card, setting, interleaved):
    records = codes(draw(RABI[:20].reshape(4, 5), 25, 32))
    controller = AlazarController(card, "q0", sweep=(4, 5), interleaved=interleaved)
    shots = acquire(card, records, controller, halves=interleaved is False, interleave_samples=setting)
    assert shots.qubits["q0"].shape == (25, 4, 5)
    found = shots.to_shots()["q0"]
    np.testing.assert_array_equal(found.traces, records.reshape(-1, 256, 2))
    assert (found.sample_period, found.adc_range) == (2e-9, (0, 4095 * 16))


@pytest.mark.parametrize(
    ("options", "settings", "fix"),
    [
        ({}, {}, "depends on the card"),
        ({"interleaved": False}, {"interleave_samples": "ENABLED"}, "drop one of them"),
        ({"interleaved": True, "sweep": 21}, {}, "200 records are no whole number of sweeps"),
        ({"interleaved": True}, {"mode": "TS"}, "mode='NPT'"),
        ({"interleaved": True}, {"enable_record_headers": "ENABLED"}, "enable_record_headers"),
    ],
)
def test_settings_that_would_be_misread_are_refused_before_the_capture(card, options, settings, fix):
    with pytest.raises(readoutd.ConfigError, match=fix):
        acquire(card, codes(draw(STATES, 100, 32)), AlazarController(card, "q0", **options), **settings)
    assert len(card.upcoming) == 2


def test_a_local_model_labels_each_buffer_as_it_comes(card, train):
    calibration = acquire(card, codes(draw(STATES, 1000, 32)), AlazarController(card, "q0", sweep=2, interleaved=True))
    model, rabi, unread = train(calibration, [0, 1])["q0"], draw(RABI, 200, 32), []

    class Watched(AlazarController):
        def handle_buffer(self, *arguments):
            super().handle_buffer(*arguments)
            unread.append((len(self.labelled), len(card.upcoming)))

    result = acquire(card, codes(rabi), Watched(card, "q0", sweep=21, interleaved=True, labeller=model, details=True))
    assert unread == [(done, 42 - done) for done in range(1, 43)]
    assert_true_labels(result["q0"], rabi)
