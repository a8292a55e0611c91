"""Both distributions, installed by pip outside the checkout: alone, together, and across a socket.

``READOUTD_OLDEST_PYTHON`` names a Python 3.10, which `.ci/installs` finds.
"""

import os
import re
import shutil
import subprocess
import tomllib
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import distribution

import numpy as np
import pytest

import readoutd
from tests.borrowed_packages import borrow
from tests.light.environments import LIGHT, PROGRAMS, ROOT, Environment, build, output_of

pytestmark = pytest.mark.installs

RELEASES = [line for line in (ROOT / "compat" / "releases.txt").read_text().splitlines() if not line.startswith("#")]
FIND = (
    "import readoutd; readoutd.ShotPublisher; print(readoutd.__version__, 'train' in dir(readoutd), readoutd.__file__)"
)


@pytest.fixture(scope="module")
def borrowed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("borrowed")
    borrow(distribution("readoutd").requires, folder)
    return folder


@pytest.fixture
def environment(tmp_path, borrowed):
    return Environment.create(tmp_path / "an environment", borrowed)


@pytest.fixture(scope="module")
def newer_wheels(tmp_path_factory):
    """The light and the whole wheel of version 99."""
    folder = tmp_path_factory.mktemp("newer")
    for name in ("readoutd", "light-client"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "readoutd/version.py"):
        text = (ROOT / name).read_text("utf-8")
        (folder / name).write_text(text.replace(f'= "{readoutd.__version__}"', '= "99"'), "utf-8")
    return build(folder / "light-client", folder / "light-wheel"), build(folder, folder / "whole-wheel")


def assert_whole(environment, version=readoutd.__version__, folder=None):
    assert environment.run("-c", FIND) == f"{version} True {folder or environment.site_packages}/readoutd/__init__.py"


def assert_light(environment, version=readoutd.__version__):
    file = environment.site_packages / "readoutd_client_files" / "readoutd" / "__init__.py"
    assert environment.run("-c", FIND + "; readoutd.connect, readoutd.populations") == f"{version} False {file}"


@pytest.mark.parametrize("light_first", [True, False])
def test_in_either_order_the_whole_wins_and_removing_one_leaves_the_other_as_it_was(
    environment, light_wheel, whole_wheel, light_first
):
    first, second = (light_wheel, whole_wheel) if light_first else (whole_wheel, light_wheel)
    environment.add(first)
    alone = environment.files()
    environment.add(second)
    assert alone.items() < environment.files().items()
    assert_whole(environment)
    assert "Usage" in output_of(environment.folder / "bin" / "readoutd", "--help", **environment.options)
    environment.remove("readoutd" if light_first else "readoutd-client")
    assert environment.files() == alone
    (assert_light if light_first else assert_whole)(environment)


def test_either_is_upgraded_without_the_other(environment, light_wheel, whole_wheel, newer_wheels):
    environment.add(whole_wheel, light_wheel, newer_wheels[0])
    assert_whole(environment)
    environment.add(newer_wheels[1])
    assert_whole(environment, "99")
    environment.remove("readoutd")
    assert_light(environment, "99")


@pytest.mark.parametrize("commit", RELEASES)
def test_beside_a_released_commit(environment, light_wheel, commit, tmp_path):
    output_of("git", "archive", "--prefix=release/", "--output", tmp_path / "release.tar", commit, cwd=ROOT)
    output_of("tar", "-xf", "release.tar", cwd=tmp_path)
    version = tomllib.loads((tmp_path / "release" / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    environment.add(build(tmp_path / "release", tmp_path / "wheel"))
    alone = environment.files()
    environment.add(light_wheel)
    assert alone.items() < environment.files().items()
    assert_whole(environment, version)
    environment.remove("readoutd")
    assert_light(environment)


def test_beside_an_editable_install(environment, light_wheel):
    environment.add(light_wheel)
    environment.pip("install", "--no-deps", "--editable", ROOT)
    assert_whole(environment, folder=ROOT)
    environment.remove("readoutd")
    assert_light(environment)


@pytest.mark.parametrize("source", ["folder", "git", "sdist"])
def test_the_light_client_installs_from(environment, source, tmp_path):
    sources = {"folder": LIGHT, "git": f"git+{ROOT.as_uri()}#subdirectory={LIGHT.name}"}
    environment.pip("install", "--no-deps", sources.get(source) or build(LIGHT, tmp_path / "sdist", "sdist"))
    assert_light(environment)


def test_an_editable_light_client_is_refused(environment):
    with pytest.raises(AssertionError, match="cannot be editable; install it without -e"):
        environment.pip("install", "--no-deps", "--editable", LIGHT)


@contextmanager
def serving(environment, folder):
    """Run the environment's daemon with new keys in this folder. Gives its addresses by name."""
    environment.run("-m", "readoutd", "keygen", "daemon", "client", "--out", folder)
    (folder / "quick.toml").write_text('budget = "10s"\nretraining.method = "bank"\n')
    line = [environment.python, "-m", "readoutd", "serve", "--config", folder / "quick.toml", "--http", "127.0.0.1:0"]
    line += ["--key", folder / "daemon.key_secret", "--allow", folder / "client.key", "--state", folder / "state"]
    line += [f"--{name}=tcp://127.0.0.1:0" for name in ("shots", "labels", "control")]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True, **environment.options) as daemon:
        try:
            ready = daemon.stdout.readline()
            assert ready.startswith("ready: ")
            yield dict(part.split() for part in ready.removeprefix("ready: ").split(", "))
        finally:
            daemon.terminate()


@pytest.fixture(scope="module")
def oldest(tmp_path_factory, light_wheel):
    """The light client alone, on the oldest Python and dependencies that it allows."""
    python = os.environ.get("READOUTD_OLDEST_PYTHON") or pytest.skip("READOUTD_OLDEST_PYTHON names no Python 3.10")
    environment = Environment.create(tmp_path_factory.mktemp("oldest"), python=python)
    assert environment.run("--version").startswith("Python 3.10.")
    floors = tomllib.loads((LIGHT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    environment.pip("install", "--no-compile", *(floor.replace(">=", "==") for floor in floors))
    pinned = environment.files()
    environment.pip("install", "--no-index", light_wheel)
    assert pinned.items() < environment.files().items()
    return environment


@pytest.mark.oldest_python
def test_the_oldest_light_client_gets_from_a_daemon_what_the_whole_product_computes(
    oldest, environment, light_wheel, whole_wheel, tmp_path, rng
):
    environment.add(light_wheel, whole_wheel)

    calibration, fresh = readoutd.simulate("paper", 4000), readoutd.simulate("paper", 6000, seed=1)
    which = np.argsort(fresh.prepared, kind="stable").reshape(3, -1).T  # columns of none, half and all excited
    sweep = (fresh.traces[..., 0] + 1j * fresh.traces[..., 1])[which]
    hot = np.arange(4000) % 25 < 2
    herald = 12 * hot + rng.normal(size=(4000, 2)) @ [1, 1j]
    np.savez(
        tmp_path / "shots.npz", traces=calibration.traces, prepared=calibration.prepared, sweep=sweep, herald=herald
    )
    with serving(environment, tmp_path) as at:
        addresses = at["control"], at["shots"], at["labels"]
        oldest.run("-W", "error::DeprecationWarning", PROGRAMS / "acquire.py", *addresses, tmp_path)

    got = dict(np.load(tmp_path / "got.npz"))
    (model,) = got["models"]
    (stored,) = (tmp_path / "state").rglob(f"{model}*.onnx")
    assert model in str(got["status"])
    expected = readoutd.load_model(stored).label(sweep, details=True)
    for name in ("labels", "p1", "p_start", "p_end", "outlier"):
        np.testing.assert_allclose(got[name], getattr(expected, name), atol=1e-5, strict=True, err_msg=name)
    populations = readoutd.populations(expected, axis=0)
    assert got["values"] == pytest.approx(populations.values, abs=1e-5)
    assert got["errors"] == pytest.approx(populations.errors, rel=1e-3)
    assert got["values"][:, 1] == pytest.approx(fresh.start_state[which].mean(axis=0), abs=0.02)
    assert got["fidelity"] > 0.97
    assert np.array_equal(got["several"], expected.labels[:10])
    assert np.array_equal(got["adapted"], expected.labels)
    assert np.array_equal(got["by_hand"], expected.labels[:, 1])
    assert "100 samples" in str(got["refusal"])
    assert np.array_equal(readoutd.read_shots(tmp_path / "heralded.npz").traces, calibration.traces[~hot])

    # The daemon left numba's caches, so a folder named readoutd outlives the whole product, ahead of the light client.
    environment.remove("readoutd")
    assert list((environment.site_packages / "readoutd").rglob("*.nbi"))
    assert_light(environment)
    environment.add(whole_wheel)
    assert_whole(environment)


@pytest.mark.oldest_python
def test_the_oldest_light_client_passes_the_publishers_and_subscribers_tests(oldest, tmp_path):
    oldest.pip("install", "--no-compile", "--target", tmp_path, "pytest")
    tests = shutil.copytree(ROOT / "tests" / "clients", tmp_path / "tests" / "clients")
    # That test expects a future to raise the built-in TimeoutError, as it does from Python 3.11 on.
    options = "--import-mode=importlib", "-k", "not waits_for_a_daemon_that_starts_later"
    files = tests / "test_publisher.py", tests / "test_subscriber.py"
    printed = replace(oldest, borrowed=tmp_path).run("-m", "pytest", *options, *files)
    assert int(re.findall(r"(\d+) passed", printed)[-1]) > 20
