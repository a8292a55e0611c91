"""The demo where no daemon can run: the same qubit and drift, with the models in this process."""

from readoutd.cli.console import print_table, progress_bar, say, show
from readoutd.cli.demo.qubit import DEVICE, TRAINING_SHOTS, first_model, turned
from readoutd.cli.demo.timeline import STEP_DEGREES
from readoutd.display.tables import Table, confusion_table
from readoutd.labels import Confusion
from readoutd.learn.train import train
from readoutd.shots.shots import Shots
from readoutd.sim.simulate import simulate


def run_offline_demo() -> None:
    say("The daemon needs Linux, so here the demo runs without one, and nothing is streamed.")
    model = first_model()
    say(f"3. Letting the phase drift by {STEP_DEGREES}°, and training again on new calibration shots")
    with progress_bar() as progress:
        retrained = train(turned(simulate(DEVICE, TRAINING_SHOTS, seed=1), STEP_DEGREES), progress=progress)
    say("4. Labelling new shots")
    fresh = simulate(DEVICE, TRAINING_SHOTS, seed=2)
    drifted = turned(fresh, STEP_DEGREES)
    stages = {
        "trained model": (model, fresh),
        f"drift: phase steps by {STEP_DEGREES}°": (model, drifted),
        "recovered by retraining": (retrained, drifted),
    }
    assert fresh.prepared is not None
    rows, remarks = [], []
    for what, (labelling, shots) in stages.items():
        unlabelled = Shots(shots.traces, sample_period=shots.sample_period)
        confusion = Confusion.of(fresh.prepared, labelling.classify(unlabelled).labels)
        suspect = labelling.assess(unlabelled).suspect
        rows.append((what, labelling.id, f"{confusion.fidelity:.4f}", "suspect" if suspect else "fits"))
        remarks += [f"\nWithout the prepared states, model {labelling.id} said: {suspect}"] if suspect else []
    show(f"\nSummary: {len(fresh):,} simulated shots at each stage\n")
    print_table(Table(("stage", "model", "fidelity", "check"), rows, remarks))
    show(f"\nLabels under model {retrained.id}; t1 is a |1⟩ that decayed during readout:")
    print_table(confusion_table(confusion))
    show("\nNext, on your own shots: readoutd train DATA --out q0.onnx")
