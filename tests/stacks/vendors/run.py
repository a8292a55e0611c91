"""Run each stack's tests in its own environment, two at a time, each beside a daemon from this one.

The test files are named check_NAME.py, so that `make test` does not collect them.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import readoutd
from readoutd.daemon.launch import launch
from tests.stacks.vendors.network_guard import addresses_in, traced

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def save_simulated_shots(folder, stacks):
    """The vendors' environments cannot simulate. These shots alternate between |0⟩ and |1⟩."""
    for device, count in [("paper", 40_000), *[("raw", 16_000)] * ("qcodes" in stacks)]:
        shots = readoutd.simulate(device, count, seed=5)
        np.save(folder / f"{device}-traces.npy", shots.traces)
        np.save(folder / f"{device}-states.npy", shots.start_state)


def passes(stack, folder):
    start, home = time.monotonic(), folder / stack
    home.mkdir()
    (home / "daemon.toml").write_text('budget = "10s"\ntrainer.nice = 0\n')
    pytest = [ROOT / ".venv-stacks" / stack / "bin" / "python", "-m", "pytest", "-q", "--disable-plugin-autoload"]
    pytest += [
        "--noconftest",
        "-c",
        os.devnull,
        "--rootdir",
        HERE,
        "-p",
        "no:cacheprovider",
        "--basetemp",
        home / "tmp",
    ]
    pytest += ["-W", "ignore::DeprecationWarning", "-W", "ignore::SyntaxWarning"]  # dozens, in the vendors' own code
    pytest += ["-p", "tests.stacks.vendors.fixtures", HERE / f"check_{stack}.py"]
    with launch("--config", home / "daemon.toml") as daemon:
        settings = {"HOME": home, "PYTHONPATH": ROOT, "MPLBACKEND": "agg", "QT_QPA_PLATFORM": "offscreen"}
        settings |= {
            "STACK_DAEMON": daemon.control,
            "STACK_SHOTS": folder,
            "STACK_PRODUCT": sysconfig.get_path("purelib"),
        }
        done = subprocess.run(
            traced(pytest, home / "network.log"),
            cwd=home,
            env=os.environ | {name: str(value) for name, value in settings.items()},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
    allowed = {address.removeprefix("tcp://") for address in (daemon.control, daemon.shots, daemon.labels)}
    reached = addresses_in(home / "network.log")
    verdict = f"FAILED: it addressed {', '.join(sorted(reached - allowed))}\n" if reached - allowed else ""
    if done.returncode == 0 and not reached:
        verdict = "FAILED: strace did not even see the connections to the daemon\n"
    print(f"== {stack}, {time.monotonic() - start:.0f} s\n{done.stdout}{verdict}", flush=True)
    return done.returncode == 0 and not verdict


def main(stacks):
    if not shutil.which("strace"):
        sys.exit("these tests watch for connections with strace; install it, as with `apt-get install strace`")
    os.environ.update(ONE_THREAD)
    with tempfile.TemporaryDirectory(prefix="readoutd-stacks-") as name, ThreadPoolExecutor(2) as pool:
        save_simulated_shots(Path(name), stacks)
        results = list(pool.map(passes, stacks, [Path(name)] * len(stacks)))
    if failed := [stack for stack, passed in zip(stacks, results, strict=True) if not passed]:
        sys.exit(f"failed: {' '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
