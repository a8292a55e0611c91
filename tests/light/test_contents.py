"""The light wheel holds all that its modules import, and they need no package but numpy, pyzmq and msgpack."""

import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import PurePosixPath

import grimp
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import readoutd
from tests.light.environments import LIGHT, ROOT, build, output_of

PACKAGE = "readoutd_client_files/readoutd/"
STANDARD_IN_3_10 = set(sys.stdlib_module_names) - {"tomllib", "annotationlib", "compression"}
NEEDED = {"numpy", "zmq", "msgpack"}


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture(scope="module")
def sources(light_wheel):
    """The wheel's modules that come from the package, by their paths within it."""
    files = {name.removeprefix(PACKAGE): text for name, text in contents(light_wheel).items() if name.endswith(".py")}
    del files["__main__.py"]
    return files


@pytest.fixture(scope="module")
def imports(sources):
    """What each of those modules imports, in its functions too, as import-linter's parser sees it."""
    graph = grimp.build_graph(
        "readoutd", include_external_packages=True, exclude_type_checking_imports=True, cache_dir=None
    )
    modules = (".".join(PurePosixPath("readoutd", name).with_suffix("").parts) for name in sources)
    modules = (module.removesuffix(".__init__") for module in modules)
    return {module: graph.find_modules_directly_imported_by(module) for module in modules}


def test_its_modules_are_the_packages_own_and_include_every_adapter(sources):
    assert sources == {name: (ROOT / "readoutd" / name).read_bytes() for name in sources}
    adapters = {file.relative_to(ROOT / "readoutd").as_posix() for file in ROOT.glob("readoutd/stacks/**/*.py")}
    assert len(adapters) > 7
    assert adapters <= set(sources)


def test_every_import_of_ours_stays_inside_the_wheel(imports):
    ours = {name for names in imports.values() for name in names if name.startswith("readoutd")}
    assert len(ours) > 30
    assert ours - set(imports) == set()


def test_no_other_package_is_imported_but_an_adapters_vendor(imports):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    required = {canonicalize_name(Requirement(each).name) for each in project["dependencies"]}
    heavy = {name for name, owners in packages_distributions().items() if required & {*map(canonicalize_name, owners)}}
    assert {"numba", "sklearn", "pandas"} <= heavy
    others = {
        (module, name)
        for module, names in imports.items()
        for name in names - STANDARD_IN_3_10 - NEEDED - set(imports)
        if name in heavy or not module.startswith("readoutd.stacks.")
    }
    assert others == set()


def test_it_declares_those_three_and_has_the_products_version(light_wheel):
    (metadata,) = (text.decode() for name, text in contents(light_wheel).items() if name.endswith("/METADATA"))
    assert re.findall(r"^Requires-Dist: (\w+)", metadata, re.M) == ["msgpack", "numpy", "pyzmq"]
    whole = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert re.findall(r"^Version: (.*)", metadata, re.M) == [whole["version"]] == [readoutd.__version__]
    assert [each for each in whole["dependencies"] if "readoutd" in each] == []


def test_the_two_wheels_share_no_file_or_folder(light_wheel, whole_wheel):
    light, whole = ({name.partition("/")[0] for name in contents(wheel)} for wheel in (light_wheel, whole_wheel))
    assert "readoutd" in whole
    assert light & whole == set()


def test_the_sdist_builds_the_same_wheel(light_wheel, tmp_path):
    subprocess.run(["tar", "-xf", build(LIGHT, tmp_path / "sdist", "sdist")], cwd=tmp_path, check=True)
    (unpacked,) = tmp_path.glob("readoutd_client-*")
    assert contents(build(unpacked, tmp_path / "wheel")) == contents(light_wheel)


def test_ruff_holds_each_of_its_modules_to_python_3_10(sources, tmp_path):
    (tmp_path / "pyproject.toml").write_bytes((ROOT / "pyproject.toml").read_bytes())
    for name in sources:
        (file := tmp_path / "readoutd" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text("try:\n    pass\nexcept* OSError:\n    pass\n")  # new in 3.11
    line = [sys.executable, "-m", "ruff", "check", "--no-cache", "--output-format", "concise", "readoutd"]
    printed = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True).stdout
    assert set(re.findall(r"^readoutd/(\S+?):.*Python 3\.10", printed, re.M)) == set(sources)


def test_they_use_nothing_that_the_standard_library_gained_after_3_10(light_wheel, tmp_path):
    shutil.unpack_archive(light_wheel, tmp_path, "zip")
    flags = "--python-version=3.10", "--no-site-packages", "--ignore-missing-imports", "--cache-dir=/dev/null"
    output_of(sys.executable, "-m", "mypy", *flags, "readoutd", cwd=(tmp_path / PACKAGE).parent)
