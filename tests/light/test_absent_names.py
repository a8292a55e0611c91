"""With the light client alone, its names work, and the others say what to install."""

import shutil
import subprocess

import pytest

import readoutd
from tests.borrowed_packages import borrow
from tests.light.environments import Environment

PRESENT = {"connect", "Session", "populations", "ShotPublisher", "LabelSubscriber", "Control", "Shots", "write_shots"}
ABSENT = {"train", "load_model", "Model", "simulate", "read_shots", "evaluate", "export"}
ADVICE = "needs the whole of readoutd, but only its light client, readoutd-client, is installed; on Python 3.11"


@pytest.fixture(scope="module")
def light(light_wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("light")
    borrow(["numpy", "pyzmq", "msgpack"], folder / "borrowed")
    environment = Environment.create(folder / "env", folder / "borrowed")
    shutil.unpack_archive(light_wheel, environment.site_packages, "zip")
    return environment


def failure_of(environment, *arguments):
    done = subprocess.run([environment.python, *arguments], capture_output=True, text=True, **environment.options)
    return done.returncode, done.stderr.splitlines()[-1]


def test_star_dir_hasattr_and_completion_agree_on_the_names(light):
    script = f"""
import inspect, pydoc, rlcompleter, readoutd
starred = {{}}
exec("from readoutd import *", starred)
inspect.getmembers(readoutd), pydoc.render_doc(readoutd)
completed = rlcompleter.Completer({{"readoutd": readoutd}}).attr_matches("readoutd.")
for names in starred, dir(readoutd), [name[9:].strip("()") for name in completed]:
    print(*sorted(name for name in names if not name.startswith("_")))
print(*sorted(name for name in {readoutd.__all__} if hasattr(readoutd, name)))
"""
    (names,) = {frozenset(line.split()) for line in light.run("-c", script).splitlines()}
    assert names >= PRESENT
    assert names & ABSENT == set()


def test_every_module_imports_with_no_vendor_installed(light):
    script = """
import importlib, pkgutil, readoutd
for module in pkgutil.walk_packages(readoutd.__path__, "readoutd."):
    print(importlib.import_module(module.name).__name__)
"""
    assert {"readoutd.client.publisher", "readoutd.stacks.qick"} <= set(light.run("-c", script).split())


def test_the_adapters_need_no_import_of_their_own(light):
    assert light.run("-c", "import readoutd; print(readoutd.stacks.qick.read.__module__)") == "readoutd.stacks.qick"


@pytest.mark.parametrize(
    ("arguments", "status", "start"),
    [
        (["-c", "import readoutd; readoutd.train"], 1, f"AttributeError: readoutd.train {ADVICE}"),
        (["-c", "from readoutd import Shots, load_model"], 1, f"ImportError: readoutd.load_model {ADVICE}"),
        (["-m", "readoutd", "status"], 2, f"error: the readoutd command {ADVICE}"),
        (["-c", "import readoutd; readoutd.conect"], 1, "AttributeError: module 'readoutd' has no attribute 'conect'"),
    ],
)
def test_what_is_absent_says_what_to_install(light, arguments, status, start):
    returned, message = failure_of(light, *arguments)
    assert returned == status
    assert message.startswith(start)
