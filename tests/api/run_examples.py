"""Run the examples in the public docstrings, after the opening lines in docs/api.md, against a real daemon."""

import doctest
import inspect
import re
import runpy
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import readoutd
from readoutd.wire import addresses

MANUAL = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")


def public_objects():
    """Each public function and class, and each public method or property of ours, by its dotted name."""
    for name in readoutd.__all__:
        value = getattr(readoutd, name)
        yield name, value
        for owner in value.__mro__ if inspect.isclass(value) else ():
            for member in vars(owner) if owner.__module__.startswith("readoutd") else ():
                found = getattr(value, member) if not member.startswith("_") else None
                if inspect.isroutine(found) or isinstance(found, property | cached_property):
                    yield f"{name}.{member}", found


def record(shots):
    """Make the recording that docs/api.md speaks of."""
    flags = "--shots", str(len(shots)), "--out", "run.npz", "--control", addresses.CONTROL
    line = [sys.executable, "-m", "readoutd", "record", "q0", *flags]
    with subprocess.Popen(line, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as recorder:
        try:
            recorder.stderr.readline()
            with readoutd.ShotPublisher() as digitizer:
                digitizer.send("q0", shots.traces)
                assert recorder.wait(120) == 0
        finally:
            recorder.kill()


def main():
    # The examples use the usual addresses, at which this machine may have a real daemon.
    addresses.SHOTS, addresses.LABELS, addresses.CONTROL = "ipc://shots", "ipc://labels", "ipc://control"
    from readoutd.daemon.launch import launch

    Path("opening.py").write_text(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1], "utf-8")
    names = runpy.run_path("opening.py")
    Path("quick.toml").write_text('budget = "10s"\nretraining.method = "matched-filter"\ntrainer.nice = 0\n')
    flags = "--shots", addresses.SHOTS, "--labels", addresses.LABELS, "--control", addresses.CONTROL
    runner, parser = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), doctest.DocTestParser()
    texts = {inspect.getdoc(value) or "": name for name, value in public_objects()}
    with launch(*flags, "--config", "quick.toml", "--model", "q0=q0.onnx"):
        record(names["fresh"])
        for text, name in texts.items():
            runner.run(parser.get_doctest(text, names, name, None, None))
    print(f"{runner.tries} examples")
    sys.exit(runner.failures)


if __name__ == "__main__":
    main()
