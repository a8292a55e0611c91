"""Commands and users' programs print through a pipe of any code page."""

import ast
import errno
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import readoutd
from readoutd.cli.main import COMMANDS, main
from readoutd.daemon.launch import launch
from readoutd.display.encoding import encodable, spell_on
from tests.one_fold import one_fold

CODE_PAGES = ["cp1252", "cp437", "cp932", "ascii"]
MODELS = Path(__file__).parents[1] / "fixtures" / "models"
MODEL, SHOTS = MODELS / "v1-checked" / "traces.onnx", MODELS / "v1-checked" / "traces.npz"
ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4})")
QUICK = "--method", "matched-filter"
NAMES = ["qα", "qβ", "qa", "q₀", "q0", "π", "pi", "µ", "u", "a−b", "a-b", "2×3", "2x3", "測定", "測量", "qé", "qè"]


@pytest.mark.parametrize(
    ("text", "in_cp1252", "in_ascii"),
    [
        ("5 of |0⟩, |01⟩.", "5 of |0>, |01>.", "5 of |0>, |01>."),
        ("14 µs ± 2 µs", "14 µs ± 2 µs", "14 us +/- 2 us"),
        ("κ/2π by 60° in", "kappa/2pi by 60° in", "kappa/2pi by 60 deg in"),
        ("(I·cos(a) − Q) × 2…", "(I·cos(a) - Q) × 2…", "(I*cos(a) - Q) x 2..."),
        ("Mësse qα 😀", r"Mësse q\u03b1 \U0001f600", r"M\xebsse q\u03b1 \U0001f600"),
    ],
)
def test_our_symbols_are_spelt_and_others_escaped(text, in_cp1252, in_ascii):
    assert [encodable(text, each) for each in ("utf-8", "cp1252", "ascii")] == [text, in_cp1252, in_ascii]


def _texts(tree):
    """The strings of a module that may be printed, with a digit for each field of an f-string."""
    passed = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}  # docstrings
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            passed |= set(map(id, node.values))
            yield "".join(part.value if isinstance(part, ast.Constant) else "1" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in passed:
            yield node.value


def test_every_sentence_in_the_source_has_a_spelling_in_ascii():
    sources = [path.read_text("utf-8") for path in Path(readoutd.__file__).parent.rglob("*.py")]
    texts = [text for source in sources if not source.isascii() for text in _texts(ast.parse(source))]
    sentences = [text for text in texts if not text.isascii() and re.search(r"(^| )[a-z]{3,}[,:]? ", text)]
    sentences = [text for text in sentences if not text.startswith("v mv uv")]  # the units that columns may have
    assert len(sentences) > 50
    assert [text for text in sentences if ESCAPE.search(encodable(text, "ascii"))] == []


@pytest.mark.parametrize("encoding", CODE_PAGES)
def test_a_users_names_stay_apart_and_json_stays_exact(piped, tmp_path, encoding):
    np.savez(tmp_path / "a.npz", **dict.fromkeys(NAMES, np.arange(50.0)))
    _, out, said = piped(encoding, "inspect", tmp_path / "a.npz")
    rows = [line for line in out.splitlines() if "float64" in line]
    assert said.endswith("set PYTHONIOENCODING=utf-8 to see them\n")
    assert len({row.split()[0] for row in rows}) == len(NAMES)
    assert len({row.index("float64") for row in rows if row.isascii()}) == 1
    _, out, said = piped(encoding, "inspect", tmp_path / "a.npz", "--json")
    (listed,) = json.loads(out)["files"].values()
    assert "note" not in said
    assert [array["name"] for array in listed["arrays"]] == NAMES


def test_every_help_is_plain_ascii_if_need_be(piped):
    for name in (name for names in COMMANDS.values() for name in names):
        status, out, _ = piped("ascii", name, "--help")
        assert (status, "Usage" in out, ESCAPE.search(out)) == (0, True, None), name
    assert "|0>" in piped("cp1252", "train", "--help")[1]


@pytest.mark.parametrize("encoding", CODE_PAGES)
def test_tables_remarks_and_errors_are_readable(piped, tmp_path, encoding):
    readoutd.write_shots(tmp_path / "a.npz", readoutd.simulate("paper", 10))
    status, _, said = piped(encoding, "train", tmp_path / "a.npz", "--out", tmp_path / "a.onnx")
    assert (status, "error: too few shots: 5 of |0>, but" in said) == (2, True)
    status, out, _ = piped(encoding, "inspect", MODELS / "v1-findings" / "weak-pi.onnx")
    assert (status, ESCAPE.search(out)) == (0, None)
    assert re.search(r"^\|1> +[\d,]+ \(", out, re.MULTILINE)


def test_the_commands_on_files_print_to_cp1252(piped, tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    np.save("sweep.npy", rng.normal(size=(2, 2, 100, 2)) + np.multiply.outer([2, 4], [0, 1])[..., None, None])
    with one_fold():
        for line in (
            ["simulate", "--list"],
            ["simulate", "--device", "integrated", "--shots", 400, "--out", "my shots.npz"],
            ["train", "my shots.npz", "--out", "my model.onnx", *QUICK],
            ["evaluate", "my model.onnx", "my shots.npz"],
            ["classify", "my model.onnx", "my shots.npz", "--out", "my labels.csv"],
            ["export", "my model.onnx", "--target", "qblox", "--out", "my weights"],
            ["diagnose", "my shots.npz"],
            ["tune", "sweep.npy", "--axes", "sweep,state,shot,iq", *QUICK],
            ["keygen"],
        ):
            status, out, said = piped("cp1252", *line)
            assert (status, bool(out), ESCAPE.search(out + said)) == (0, True, None), (line, said)


def test_the_clients_print_to_cp1252(piped):
    with launch("--model", f"q0={MODEL}", "--retrain", "off", "--budget", "10s") as daemon:
        replayed = piped("cp1252", "replay", SHOTS, "--to", "q0", "--shots", daemon.shots, "--labels", daemon.labels)
        outcomes = [piped("cp1252", *line, "--control", daemon.control) for line in (["status"], ["model", "list"])]
    for status, out, said in (replayed, *outcomes):
        assert (status, "q0" in out, ESCAPE.search(out + said)) == (0, True, None), said


PROGRAM = """
import logging, sys, warnings, numpy as np, readoutd
shots = readoutd.Shots(np.ones((4, 3), complex), [0, 1, 0, 1], source="qα")
print(shots, readoutd.Confusion.of(shots.prepared, shots.prepared))
try:
    readoutd.Shots(shots.traces, [0, 1, 0, 7])
except readoutd.ReadoutError as error:
    print(error)
warnings.warn("of |0⟩", readoutd.ReadoutWarning)
logging.getLogger("readoutd").warning("in |1⟩")
print(sys.stdout.encoding, "é")
"""


def test_a_users_program_prints_results_warnings_and_logs():
    def run(encoding):
        settings = os.environ | {"PYTHONIOENCODING": encoding}
        done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, env=settings, check=True)
        return done.stdout.decode(encoding), done.stderr.decode(encoding)

    (whole, _), (out, said) = run("utf-8"), run("cp1252")
    assert "|0⟩" in whole
    assert out == whole.replace("⟩", ">").replace("α", r"\u03b1").replace("utf-8", "cp1252")
    assert "ReadoutWarning: of |0>" in said
    assert said.endswith("in |1>\n")


def test_a_stream_keeps_a_chosen_handler_and_the_bytes_of_file_names():
    written = []
    for errors in ("replace", "surrogateescape"):
        spell_on(stream := io.TextIOWrapper(io.BytesIO(), "ascii", errors, write_through=True))
        stream.write("|0⟩ caf\udce9")
        written.append(stream.buffer.getvalue())
    assert written == [b"|0? caf?", b"|0> caf\xe9"]


def test_a_closed_pipe_ends_a_command_quietly(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(50.0))
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        line = [sys.executable, "-m", "readoutd", "inspect", tmp_path / "a.npy", "--json"]
        done = subprocess.run(line, stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (1, b"")


class _ClosedAsOnWindows(io.TextIOWrapper):
    def write(self, text):
        raise OSError(errno.EINVAL, "Invalid argument")


@pytest.mark.parametrize(
    ("closed", "arguments"),
    [("stdout", ["keygen", "--help"]), ("stdout", ["simulate", "--list"]), ("stderr", ["inspect", "absent"])],
)
def test_so_does_one_that_fails_as_on_windows(tmp_path, capsys, monkeypatch, closed, arguments):
    with _ClosedAsOnWindows((tmp_path / "pipe").open("wb"), "cp1252") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, closed, pipe)
        with pytest.raises(SystemExit, match="1"):
            main(arguments)
    assert tuple(capsys.readouterr()) == ("", "")
