"""Files as Windows programs save them read as clean ones do, and ours do not depend on the system."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest

import readoutd
from readoutd import ConfigError, read_shots
from readoutd.daemon.settings.config_file import load_config
from readoutd.files import atomic_write, read_settings_text
from readoutd.sim.device import load_device
from readoutd.wire.keys import read_key_pair, write_keys
from tests.shots.samples import POINTS, STATE, I, Q, assert_shots, table

FIXTURES = Path(__file__).parents[1] / "fixtures"
MICROVOLTS = ("\N{MICRO SIGN}V", "\N{GREEK SMALL LETTER MU}V")


@pytest.fixture(params=["cp1252", "utf-8-sig", "utf-16"])
def saved(request, tmp_path):
    """Write text as Notepad, Excel or PowerShell's ``>`` does."""

    def write(name, text):
        (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(request.param))
        return tmp_path / name

    return write


def test_tables_and_json(saved):
    shots = read_shots(saved("a.csv", table("I (µV),Q (µV),state")))
    assert_shots(shots)
    assert shots.unit in MICROVOLTS
    assert read_shots(saved("b.csv", table("i (µv),q (µv),state"))).unit in MICROVOLTS
    arrays = {"I": I.tolist(), "Q": Q.tolist(), "state": STATE.tolist()}
    assert_shots(read_shots(f"{saved('a.json', json.dumps({'Tür–2': arrays}, indent=1, ensure_ascii=False))}:Tür–2"))


def test_names_stay_apart_after_a_long_start_in_ascii(saved):
    rows = [f"{i},{q},{name}" for name, some in (("qé", POINTS), ("qè", -POINTS), ("q–", 2 * POINTS)) for i, q in some]
    path = saved("a.csv", "\n".join(["I,Q,qubit", *(f"{n},{n},q0" for n in range(1000)), *rows]))
    assert_shots(read_shots(path, channel="qè"), -POINTS, None)
    assert_shots(read_shots(path, channel="q–"), 2 * POINTS, None)


@pytest.mark.parametrize("kind", ["S4", h5py.string_dtype("ascii")])
def test_text_in_hdf5_may_be_in_cp1252(tmp_path, kind):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, values in {"I": I, "Q": Q}.items():
            file.create_dataset(name, data=values).attrs.create("units", b"\xb5V", dtype=kind)
        file["pulse"] = np.array([b"\xe8", b"\xe9"], kind)[STATE]
    shots = read_shots(tmp_path / "a.h5", prepared="pulse=è,é")
    assert_shots(shots)
    assert shots.unit in MICROVOLTS


def test_devices_the_configuration_and_keys(saved, tmp_path):
    clean = FIXTURES / "device" / "mean-traces.toml"
    text = 'description = "“cold” – 5 €"\n' + clean.read_text("utf-8").replace('"2us"', '"2µs"')
    device = load_device(saved("device.toml", text))
    assert (device.description, device.qubits) == ("“cold” – 5 €", load_device(clean).qubits)
    settings = load_config(saved("config.toml", "budget = '500µs'\nstate = 'Tür – 2'\n"))
    assert (settings.budget, settings.state) == (pytest.approx(5e-4), tmp_path / "Tür – 2")
    _, secret = write_keys(tmp_path, ["lab"])
    assert read_key_pair(saved("copy", "# Jürgen’s\n" + secret.read_text("ascii"))) == read_key_pair(secret)
    assert read_settings_text(saved("last.toml", "# café")) == "# café"


@pytest.mark.parametrize("path", [r"C:\Users\lab\mean.npy", r"data\traces.npy"])
def test_a_path_whose_backslashes_toml_misreads_gets_the_fix(tmp_path, path):
    (tmp_path / "a.toml").write_text(f'[[qubits]]\nmean_traces = {{file = "{path}", sample_period = "2ns"}}', "utf-8")
    (tmp_path / "b.toml").write_text(f'state = "{path}"', "utf-8")
    for load, name in ((load_device, "a.toml"), (load_config, "b.toml")):
        with pytest.raises(ConfigError, match="put a path with backslashes in single quotes"):
            load(tmp_path / name)


def test_the_native_file_does_not_name_the_system(tmp_path, monkeypatch):
    shots = readoutd.Shots(POINTS[:, None], STATE)
    readoutd.write_shots(tmp_path / "here.npz", shots)
    monkeypatch.setattr(zipfile, "sys", type("System", (), {"platform": "win32"}))
    readoutd.write_shots(tmp_path / "there.npz", shots)
    assert (tmp_path / "here.npz").read_bytes() == (tmp_path / "there.npz").read_bytes()


def test_shots_may_be_written_to_the_null_device(cli):
    done = cli("simulate", "--device", "integrated", "--shots", 4000, "--out", os.devnull)
    assert (done.returncode, done.stdout[:17]) == (0, "wrote 4,000 shots")


WRITING = """
import sys, warnings
warnings.filterwarnings("error", category=EncodingWarning, module="readoutd")
from readoutd.cli.main import build_app
for line in sys.argv[1:]:
    build_app(line.split("|")[0])(line.split("|"), standalone_mode=False)
"""


def test_what_is_written_does_not_depend_on_the_locale(cli, tmp_path, monkeypatch):
    model = FIXTURES / "models" / "v1" / "matched-filter.onnx"
    lines = [
        f"classify|{model}|{model.with_suffix('.npz')}|--out|labels.csv",
        f"export|{model}|--target|verilog|--out|core",
    ]
    for name in ("here", "ascii"):
        (tmp_path / name).mkdir()
    plain = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    strict = "-X", "warn_default_encoding"
    subprocess.run([sys.executable, *strict, "-c", WRITING, *lines], cwd=tmp_path / "ascii", env=plain, check=True)
    monkeypatch.chdir(tmp_path / "here")
    assert [cli(*line.split("|")).returncode for line in lines] == [0, 0]
    files = [path for path in Path().rglob("*") if path.is_file()]
    assert "−".encode() in Path("core/README.md").read_bytes()
    assert [path for path in files if path.read_bytes() != (tmp_path / "ascii" / path).read_bytes()] == []


@pytest.mark.usefixtures("as_on_windows")
@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_is_open_elsewhere_costs_no_result(tmp_path, monkeypatch, refusals):
    target, tries, rename = tmp_path / "labels.csv", iter(range(100)), Path.replace
    target.write_bytes(b"old")

    def replace(source, new):
        if new == target and next(tries) < refusals:
            raise PermissionError(13, "Access is denied", str(source))
        return rename(source, new)

    def write():
        with atomic_write(target) as stream:
            stream.write(b"new")

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr("readoutd.files._PAUSES", (0, 0, 0))
    if refusals == 2:
        write()
        expected = {"labels.csv": b"new"}
    else:
        with pytest.raises(PermissionError, match="open in a program") as failure:
            write()
        (kept,) = tmp_path.glob("labels-*.csv")
        assert (failure.value.filename, kept.name in failure.value.strerror) == (str(target), True)
        expected = {"labels.csv": b"old", kept.name: b"new"}
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == expected
