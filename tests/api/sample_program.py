"""A user's program, for mypy and not for running. Each ``type: ignore`` marks a mistake that mypy must find."""

from pathlib import Path
from typing import assert_type

import numpy as np

import readoutd
from readoutd import Classification, Model, load_model

shots = readoutd.Shots(np.zeros((4, 100), complex), [0, 1, 0, 1], sample_period=2e-9, channels=None)
assert_type(readoutd.read_shots(Path("run.h5"), axes="state,shot,iq")[:10], readoutd.Shots)
assert_type(readoutd.simulate().jump_time, np.ndarray)
readoutd.write_shots("shots.npz", shots, amplitude=[0.1, 0.2])

model = assert_type(readoutd.train(shots, "bank", seed=1), Model)
assert_type(load_model("q0.onnx").id, str)
assert_type(model.info.confusion.fidelity, float | None)
assert_type(model.classify(shots.traces), Classification)
assert_type(readoutd.wrap("mine.onnx", shots, layout="iq.sample"), Model)
assert_type(readoutd.train_channels({"q0": shots}, if_frequency="50MHz")["q0"], Model)
assert_type(readoutd.evaluate(model, shots).interval, tuple[float, float] | None)
assert_type(readoutd.evaluate_channels("models", shots).channels["q0"], readoutd.Evaluation)
assert_type(readoutd.compare(shots).methods[0], readoutd.MethodScore)
assert_type(readoutd.diagnose(shots).t1_seconds, float | None)
assert_type(readoutd.export(model, "qm", "weights", offset=0.1 - 0.2j).notes, list[str])
model.figures()["confusion"].savefig("confusion.pdf")

with readoutd.ShotPublisher() as digitizer, readoutd.LabelSubscriber() as answers, readoutd.Control() as control:
    control.push("q0", model, hold=True)
    assert_type(digitizer.send("q0", shots), int)
    assert_type(answers.receive(timeout=5.0), readoutd.Answer)
assert_type(readoutd.__version__, str)

readoutd.trian(shots)  # type: ignore[attr-defined]
readoutd.train("shots.npz")  # type: ignore[arg-type]
readoutd.train(shots, sead=1)  # type: ignore[call-arg]
readoutd.export(model, "qm")  # type: ignore[call-arg]
model.figures()["confusion"].safefig("confusion.pdf")  # type: ignore[attr-defined]
print(model.classify(shots).lables)  # type: ignore[attr-defined]
print(1 - readoutd.evaluate(model, shots).fidelity)  # type: ignore[operator]
