"""A Rabi sweep, from a controller's array to a curve with error bars. It needs a running `readoutd serve`.

    python examples/rabi.py [--control ADDRESS] [--out rabi.png]

The qubit is simulated, and its shots arrive as a Quantum Machines job gives them: I and Q in eight slices. For your
own, replace `measure` by the `read` of your stack's adapter; see docs/stacks.md.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import readoutd
from readoutd.stacks import StackShots, qm

AMPLITUDES = np.linspace(0, 2, 21)  # in units of the π pulse
QUBIT, SLICES, SLICE_NS = "rabi-example", 8, 320


def ideal(amplitude: np.ndarray) -> np.ndarray:
    """The population of |1⟩ after a pulse of this amplitude."""
    return np.sin(np.pi * amplitude / 2) ** 2


def measure(amplitudes: np.ndarray, shots: int, seed: int) -> tuple[StackShots, np.ndarray]:
    """Stand in for the controller. Also returns the share of each step's shots that truly began in |1⟩."""
    sweep = readoutd.simulate_sweep(ideal(amplitudes), shots, "paper", seed)
    slices = sweep.traces[:, :, :160].reshape(shots, len(amplitudes), SLICES, -1, 2).mean(axis=3)
    fetched = {"I": slices[..., 0] * SLICE_NS / 4096, "Q": slices[..., 1] * SLICE_NS / 4096}
    loops, duration = (shots, len(amplitudes)), SLICES * SLICE_NS
    measured = qm.read(fetched, {QUBIT: ("I", "Q")}, loops=loops, duration_ns=duration, slices=SLICES)
    return measured, sweep.start_state.mean(axis=0)


def plot(excited: np.ndarray, errors: np.ndarray, counted: np.ndarray) -> Figure:
    """The curve, and below it each point's distance from the ideal one."""
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    curve, residual = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    fine = np.linspace(0, 2, 200)
    for axes, line, base in ((curve, ideal(fine), 0), (residual, 0 * fine, ideal(AMPLITUDES))):
        axes.plot(fine, line, color="#777777", linewidth=1, label="ideal")
        axes.plot(AMPLITUDES, counted - base, "x", color="#D55E00", markersize=5, label="counted labels")
        axes.errorbar(AMPLITUDES, excited - base, errors, fmt="o", color="#0072B2", markersize=3, label="populations")
        axes.spines[["top", "right"]].set_visible(False)
    curve.set(ylabel="population of |1⟩", title="Rabi sweep of a simulated qubit")
    curve.legend(frameon=False)
    residual.set(xlabel="amplitude (π pulses)", ylabel="less the ideal")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description="Plot a Rabi sweep of a simulated qubit.")
    parser.add_argument("--control", help="the daemon's control address, if not the usual one")
    parser.add_argument("--out", default="rabi.png", help="the picture to write")
    options = parser.parse_args()

    calibration, _ = measure(np.array([0.0, 1.0]), shots=4000, seed=0)
    sweep, truth = measure(AMPLITUDES, shots=1000, seed=1)
    with readoutd.connect(options.control) if options.control else readoutd.connect() as daemon:
        print(calibration.calibrate(daemon, prepared=[0, 1])[QUBIT])
        result = sweep.label(daemon, details=True)[QUBIT]
    populations = readoutd.populations(result, axis=0)

    excited, errors = populations.values[:, 1], populations.errors[:, 1]
    print("amplitude  population  error   simulator's truth")
    for row in zip(AMPLITUDES, excited, errors, truth, strict=True):
        print("{:9.1f}  {:10.4f}  {:.4f}  {:.4f}".format(*row))
    plot(excited, errors, (result.labels & 15).mean(axis=0)).savefig(options.out, dpi=110)


if __name__ == "__main__":
    main()
