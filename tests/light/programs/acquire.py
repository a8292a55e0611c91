"""Use the light client as an acquisition program does, on ``shots.npz``, and save what it got in ``got.npz``."""

import importlib
import json
import pkgutil
import sys
from pathlib import Path

import numpy as np

import readoutd

control_address, shots_address, labels_address, folder = sys.argv[1:]
folder = Path(folder)
keys = {"key": folder / "client.key_secret", "server_key": folder / "daemon.key"}
with np.load(folder / "shots.npz") as file:
    given = dict(file)

for module in pkgutil.walk_packages(readoutd.__path__, "readoutd."):
    importlib.import_module(module.name)

with readoutd.connect(control_address, timeout=120, **keys) as daemon:
    calibration = daemon.calibrate("q0", given["traces"], given["prepared"])
    result = daemon.label("q0", given["sweep"], details=True)
    several = daemon.label({"q0": given["sweep"][:10]})
    pairs = np.stack([given["sweep"].real, given["sweep"].imag], axis=-1)
    adapted = readoutd.stacks.qibolab.read({7: pairs}, {"q0": 7}, {"acquisition_type": "RAW"}).label(daemon)
    try:
        daemon.label("q0", given["sweep"][..., :100])
    except readoutd.ReadoutError as error:
        refusal = str(error)
populations = readoutd.populations(result, axis=0)

with (
    readoutd.ShotPublisher(shots_address, **keys) as digitizer,
    readoutd.LabelSubscriber(labels_address, channels=["q0"], **keys) as answers,
):
    digitizer.send("q0", given["sweep"][:, 1])
    answer = answers.receive(timeout=120)

with readoutd.Control(control_address, timeout=120, **keys) as control:
    status = control.status()

heralded = readoutd.Shots(given["traces"], given["prepared"]).heralded(given["herald"])
readoutd.write_shots(folder / "heralded.npz", heralded)

print(*map(repr, (calibration, result, populations, answer, heralded)), sep="\n")
np.savez(
    folder / "got.npz",
    **{name: getattr(result, name) for name in ("labels", "p1", "p_start", "p_end", "outlier")},
    values=populations.values,
    errors=populations.errors,
    fidelity=calibration.fidelity,
    several=several["q0"].labels,
    adapted=adapted["q0"].labels,
    by_hand=answer.labels,
    refusal=refusal,
    models=result.models,
    status=json.dumps(status),
)
