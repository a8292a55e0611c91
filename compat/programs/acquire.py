"""An acquisition program: change a daemon's models, send it shots, and print what came back as JSON.

Its arguments are the daemon's addresses for shots, labels and control. It runs where `store_files.py` did.
"""

import json
import sys
from typing import Any

import readoutd

shots_address, labels_address, control_address = sys.argv[1:]
seen: dict[str, Any] = {}
with (
    readoutd.Control(control_address) as control,
    readoutd.ShotPublisher(shots_address, timeout=60) as digitizer,
    readoutd.LabelSubscriber(labels_address) as answers,
):

    def ask(channel: str, *traces: Any, **options: Any) -> dict[str, Any]:
        seq = digitizer.send(channel, *traces, **options)
        answer = answers.receive(60)
        return {
            "echoed": (answer.channel, answer.seq, answer.source, answer.run)
            == (channel, seq, digitizer.source, options.get("run")),
            "status": answer.status,
            "model": answer.model,
            "labels": answer.labels.tolist(),
            "has_p2": answer.p2 is not None,
            "has_error": answer.error is not None,
        }

    for name in ("bank", "points", "phase", "wrapped"):
        control.push(name, f"{name}.onnx")
        seen[name] = ask(name, readoutd.read_shots(f"{name}-shots.npz"), run="rabi")

    shots = readoutd.read_shots("bank-shots.npz")
    traces = shots.traces[..., 0] + 1j * shots.traces[..., 1]
    seen["no model"] = ask("q0", traces[:3])
    seen["changes"] = [
        control.push("q0", readoutd.load_model("filter.onnx")),
        control.push("q0", "svm.onnx", hold=True),
        control.rollback("q0"),
        control.release("q0"),
        control.activate("q0", readoutd.load_model("svm.onnx").id[:6]),
    ]
    seen["complex"] = ask("q0", traces, shots.prepared, learn=False)
    seen["too short"] = ask("q0", traces[:, :100])
    status = control.status()["channels"]["q0"]
    seen["status"] = {key: status[key] for key in ("model", "held", "frames", "rejected", "missed", "fidelity")}
    try:
        control.rollback("absent")
    except readoutd.DaemonError as error:
        seen["refusal"] = "absent" in str(error)
print(json.dumps(seen))
