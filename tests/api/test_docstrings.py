"""Everything public is documented, and its examples run."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import readoutd
from tests.api import run_examples
from tests.api.run_examples import MANUAL, public_objects

PUBLIC = dict(public_objects())


def test_the_manual_has_an_entry_for_each_public_name():
    assert sorted(re.findall(r"^::: readoutd\.(\w+)$", MANUAL, re.M)) == sorted(readoutd.__all__)


def test_each_public_name_has_an_example_and_each_member_a_docstring():
    assert [name for name in readoutd.__all__ if ">>> " not in PUBLIC[name].__doc__] == []
    assert [name for name, value in PUBLIC.items() if not inspect.getdoc(value)] == []


def test_each_argument_is_described():
    made_by_users = "Shots", "ShotPublisher", "LabelSubscriber", "Control"
    callables = {
        name: value
        for name, value in PUBLIC.items()
        if (inspect.isroutine(value) and callable(value)) or name in made_by_users
    }
    assert len(callables) > 40
    missing = [
        f"{name}({argument})"
        for name, value in callables.items()
        for argument in inspect.signature(value).parameters
        if argument != "self" and not re.search(rf"^ +\**{argument}: ", inspect.getdoc(value), re.M)
    ]
    assert missing == []


def test_each_public_function_says_what_it_raises():
    functions = [name for name in readoutd.__all__ if inspect.isfunction(PUBLIC[name])]
    assert [name for name in functions if "Raises:" not in PUBLIC[name].__doc__] == []


def test_the_examples_print_what_they_say(tmp_path):
    done = subprocess.run([sys.executable, run_examples.__file__], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert int(done.stdout.split()[-2]) > 70


def test_no_two_classes_in_the_package_share_a_name():
    trees = [ast.parse(file.read_text("utf-8")) for file in Path(readoutd.__file__).parent.rglob("*.py")]
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert len(names) > 150
    assert {name for name in names if names.count(name) > 1} == set()
