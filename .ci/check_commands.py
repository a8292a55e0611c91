"""Try every command's help and the usual mistakes, to show that the installed typer and click work together."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout

from readoutd.cli.main import COMMANDS, main


def expect(line: str, status: int, text: str) -> str:
    """Run a command line, check its exit status and that it prints ``text``, and return its standard output."""
    results, remarks = io.StringIO(), io.StringIO()
    ended: object = "no exit"
    with redirect_stdout(results), redirect_stderr(remarks):
        try:
            main(line.split())
        except SystemExit as stop:
            ended = stop.code or 0
    printed = results.getvalue() + remarks.getvalue()
    if ended != status or text not in printed:
        raise SystemExit(f"readoutd {line}: expected status {status} and {text!r}, but got {ended}:\n{printed}")
    return results.getvalue()


for name in (name for names in COMMANDS.values() for name in names):
    expect(f"{name} --help", 0, "Usage")
expect("--help", 0, "Start here")
expect("--version", 0, "readoutd 0.")
expect("model push --help", 0, "CHANNEL")
expect("trian", 2, "No such command")
expect("train", 2, "Missing")
expect("train shots.npz", 2, "Missing option")
expect("model push q0", 2, "Missing argument")
expect("simulate --shots many", 2, "Invalid value")
expect("simulate --device integrated --shots 400 --out shots.npz", 0, "400 shots")
expect("train shots.npz --method matched-filter --out q0.onnx", 0, "held-out fidelity")
expect("evaluate q0.onnx shots.npz --engine abacus", 2, "Invalid value")
expect("evaluate q0.onnx shots.npz", 0, "label 0")
if json.loads(expect("evaluate q0.onnx shots.npz --engine onnxruntime --json", 0, "fidelity"))["shots"] != 400:
    raise SystemExit("evaluate --json did not count the shots")
expect("export q0.onnx --target qm --out weights --data shots.npz", 0, "fidelity on 400 shots")
expect("export q0.onnx --target qm --out weights", 0, "wrote 2 files")
expect("serve --model q0", 2, "q0=q0.onnx")
