"""Write a model of each kind, with shots and their labels, into this folder. Prints the models' ids as JSON."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from skl2onnx import to_onnx
from sklearn.linear_model import LogisticRegression

import readoutd

MODELS = {
    "bank": ("paper", "bank"),
    "svm": ("paper", "svm"),
    "filter": ("paper", "matched-filter"),
    "boosted": ("integrated", "rusboost"),
    "points": ("qutrit-integrated", "auto"),
    "phase": ("unlocked", "matched-filter"),
    "wrapped": ("paper", None),
}


def command(line: str) -> None:
    subprocess.run([sys.executable, "-I", "-m", "readoutd", *line.split()], stdout=sys.stderr, check=True)


ids = {}
for name, (device, method) in MODELS.items():
    command(f"simulate --device {device} --shots 600 --seed 1 --out {name}-shots.npz")
    training, shots = readoutd.simulate(device, 1200), readoutd.read_shots(f"{name}-shots.npz")
    if method:
        readoutd.train(training, method).save(f"{name}.onnx")
    else:
        rows = training.traces.reshape(len(training), -1)
        classifier = LogisticRegression(C=0.001).fit(rows, training.prepared)
        Path("classifier.onnx").write_bytes(to_onnx(classifier, rows[:1]).SerializeToString())
        command(f"wrap classifier.onnx {name}-shots.npz --layout sample.iq --out {name}.onnx")
    model = readoutd.load_model(f"{name}.onnx")
    result = model.classify(shots)
    np.savez(f"{name}-labels.npz", labels=result.labels, p1=result.p1, traces=shots.traces, prepared=shots.prepared)
    ids[name] = model.id
print(json.dumps(ids))
