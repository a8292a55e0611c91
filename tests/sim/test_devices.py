import re
from pathlib import Path

import numpy as np
import pytest

import readoutd
from readoutd.errors import ConfigError
from readoutd.sim.device import device_names, load_device
from readoutd.sim.parts import Amplifier, Digitizer, MeanTraces, Qubit, Wander
from readoutd.sim.simulate import simulate

ROOT = Path(__file__).parents[2]
EVERY_KEY = ROOT / "tests/fixtures/device/every-key.toml"
SMALL = """
[[qubits]]
kappa = "2MHz"
shift = "-2 MHz"
separation = 30
t1 = "20µs"

[digitizer]
samples = 10
sample_period = "100ns"
"""


@pytest.fixture
def device_file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "device.toml").write_bytes(text.encode(encoding))
        return tmp_path / "device.toml"

    return write


@pytest.mark.parametrize("name", device_names())
def test_a_shipped_device_gives_the_same_shots_for_the_same_seed(name):
    device, (first, again, other) = load_device(name), (simulate(name, 12, seed) for seed in (5, 5, 6))
    assert first.traces.shape == (12, device.digitizer.samples, device.digitizer.quadratures)
    assert np.array_equal(first.traces, again.traces)
    assert not np.array_equal(first.traces, other.traces)
    assert np.ptp(np.bincount(first.prepared.ravel(), minlength=device.states)) == 0


def test_the_manual_names_every_device_and_key_and_its_example_runs(device_file):
    manual = (ROOT / "docs/simulator.md").read_text(encoding="utf-8")
    keys = [key for part in (Qubit, MeanTraces, Amplifier, Digitizer, Wander) for key in part.model_fields]
    assert [name for name in [*device_names(), *keys] if f"`{name}`" not in manual] == []
    assert len(simulate(device_file(re.search(r"```toml\n(.*?)```", manual, re.S)[1]), 10)) == 10


def test_a_device_file_with_every_key_keeps_its_meaning():
    device = load_device(EVERY_KEY)
    for part in (device, device.qubits[0], device.amplifier, device.digitizer, device.wander):
        assert set(type(part).model_fields) - part.model_fields_set <= {"separation", "mean_traces"}
    assert (device.qubit.kappa, device.qubit.t1, device.window) == (2e6, 20e-6, pytest.approx(0.8e-6))
    shots = simulate(device, 9)
    assert (shots.traces.dtype, shots.channels, shots.phase.shape) == (np.uint16, ("left", "right"), (9, 2))


def test_slices_and_channels_keep_the_truth():
    shots = simulate("multiplexed", 400)
    part = shots[100:].channel("q3")
    np.testing.assert_array_equal(part.jump_time, shots.jump_time[100:, 3])
    np.testing.assert_array_equal(part.start_state, shots.start_state[100:, 3])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_file_reads_the_same_however_it_was_saved(device_file, encoding):
    clean = load_device(device_file(SMALL))
    assert load_device(device_file(SMALL.replace("\n", "\r\n"), encoding)) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("kappa", "kapa", "did you mean kappa"),
        ("[digitizer]", "[digitiser]", "did you mean digitizer"),
        ("[[qubits]]", "[qubits]", "two brackets"),
        ('"100ns"', "100ns", "need quotes"),
        ('"2MHz"', '"2ns"', "qubits.0.kappa: '2ns' is not a frequency"),
        ('"2MHz"', '"-2MHz"', "greater than 0"),
        ('"2MHz"', "2", "write it with its unit"),
        ('"20µs"', "20", "write it with its unit"),
        ("samples = 10", "", "digitizer.samples is missing"),
        ("samples = 10", "samples = 100000", "65,536 at most"),
        ("samples = 10", "samples = 10\ndelay = '2us'", "within the window"),
        ("samples = 10", "samples = 10\ngain = nan", "finite"),
        ("separation = 30", "", "photons or as separation"),
        ('"-2 MHz"', "0", "look the same"),
        ("[digitizer]", "[amplifier]\nbandwidth = '6MHz'\n[digitizer]", "100 kHz to 5 MHz"),
        ("[digitizer]", "[amplifier]\nadded_noise = 0\n[digitizer]", "phase-preserving"),
    ],
)
def test_a_mistake_is_named(device_file, old, new, message):
    with pytest.raises(ConfigError, match=message):
        simulate(device_file(SMALL.replace(old, new)), 4)


def test_the_command_saves_the_shots_and_their_truth(cli, tmp_path):
    assert cli("simulate", "--device", "raw", "--shots", 200, "--seed", 3, "--out", tmp_path / "s.npz").returncode == 0
    expected, saved = readoutd.simulate("raw", 200, 3), readoutd.read_shots(tmp_path / "s.npz")
    np.testing.assert_array_equal(saved.traces, expected.traces)
    assert (saved.sample_period, saved.adc_range, saved.prepared[:4].tolist()) == (2e-9, (0, 4095), [0, 1, 0, 1])
    with np.load(tmp_path / "s.npz") as arrays:
        np.testing.assert_array_equal(arrays["jump_time"], expected.jump_time)
        assert np.isfinite(arrays["jump_time"]).any()


def test_the_command_lists_the_devices(cli):
    assert [line.split()[0] for line in cli("simulate", "--list").stdout.splitlines()] == device_names()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--device", "papre"], "one of bright"),
        (["--device", "absent.toml"], "cannot read"),
        (["--shots", 0], "1 or more"),
        (["--shots", 10**12], "at a time"),
        (["--seed", -1], "0 or more"),
    ],
)
def test_the_command_refuses_in_a_sentence(cli, tmp_path, arguments, message):
    outcome = cli("simulate", *arguments, "--out", tmp_path / "s.npz")
    assert (outcome.returncode, list(tmp_path.iterdir())) == (2, [])
    assert message in outcome.stderr


def test_the_command_does_not_overwrite_its_device_file(cli, device_file):
    path = device_file(SMALL)
    assert cli("simulate", "--device", path, "--shots", 4, "--out", path).returncode == 2
    assert path.read_text(encoding="utf-8") == SMALL
