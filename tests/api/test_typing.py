"""What type checkers and editors see of the installed package, and what importing it costs."""

import ast
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import jedi

import readoutd

ROOT = Path(__file__).parents[2]


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_mypy_knows_every_name_in_the_installed_wheel_and_finds_a_users_mistakes(tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    venv.create(tmp_path / "env", symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": tmp_path / "env"}))
    python("-m", "pip", "install", "--no-deps", "--no-index", "--no-compile", "-t", packages, *tmp_path.glob("*.whl"))
    for name in ("numpy", "matplotlib", "pydantic", "pydantic_core"):  # those whose types appear in ours
        (packages / name).symlink_to(Path(sysconfig.get_path("purelib"), name))
    shutil.copy(Path(__file__).with_name("sample_program.py"), tmp_path)
    (tmp_path / "names.py").write_text(
        "import readoutd\n" + "".join(f"reveal_type(readoutd.{name})\n" for name in readoutd.__all__)
    )
    flags = "--strict", "--config-file=", "--python-executable", tmp_path / "env" / "bin" / "python"
    printed = python("-m", "mypy", *flags, "sample_program.py", "names.py", cwd=tmp_path)
    revealed = [line.partition("Revealed type is ")[2] for line in printed.splitlines() if "Revealed" in line]
    assert len(revealed) == len(readoutd.__all__)
    assert [each for each in revealed if not each.startswith('"def (') or each.endswith('-> Any"')] == []


def test_an_editor_completes_every_name_and_a_results_attributes():
    def completions(text):
        return {each.name for each in jedi.Script(f"import readoutd\n{text}", project=jedi.Project(ROOT)).complete()}

    assert completions("readoutd.") >= set(readoutd.__all__)
    assert completions("readoutd.train(shots).classify(traces).") >= {"labels", "p1", "p2"}


def test_checkers_and_python_get_the_same_objects():
    tree = ast.parse(Path(readoutd.__file__).read_text("utf-8"))
    (branch,) = (node for node in tree.body if isinstance(node, ast.If))
    seen = {alias.name: node.module for node in branch.body for alias in node.names}
    assert seen == {name: getattr(readoutd, name).__module__ for name in readoutd.__all__}


def test_no_subpackage_can_shadow_a_public_name():
    assert {path.stem for path in Path(readoutd.__file__).parent.iterdir()} & set(readoutd.__all__) == set()


def test_importing_loads_no_library_and_the_clients_only_three():
    script = """
import sys
def libraries():
    files = {name: getattr(module, "__file__", None) or "" for name, module in sys.modules.items()}
    return {name.split(".")[0] for name, file in files.items() if "site-packages" in file}
before = libraries()
import readoutd
print(*sorted(libraries() - before - {"readoutd"}))
readoutd.ShotPublisher, readoutd.LabelSubscriber, readoutd.Control, readoutd.Answer, readoutd.Confusion
repr(readoutd.Shots([1j])), readoutd.write_shots
print(*sorted(libraries() - before - {"readoutd"}))
"""
    assert python("-c", script).splitlines() == ["", "msgpack numpy zmq"]
