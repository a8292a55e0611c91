"""Drive letters, shares, wildcards, the names that Windows reserves, and quotes for its shells."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest

from readoutd import ConfigError, DataError, read_shots
from readoutd.files import check_output_name
from readoutd.shots.formats.sqlite import database_uri
from readoutd.shots.layout.selection import DataPath
from readoutd.shots.shell import command_line
from tests.one_fold import one_fold
from tests.shots.samples import BY_STATE, POINTS, STATE, assert_shots, lines

pytestmark = pytest.mark.usefixtures("as_on_windows")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("file", [r"C:\my data\run[2].h5", r"\\server\share\run.h5", r"\\?\C:\測定.h5", "C:run.h5"])
def test_the_colon_of_a_drive_is_part_of_the_file(file):
    Path("C").mkdir()
    with pytest.raises(DataError, match="there is no file"):
        DataPath.of(file)
    for name in (file, f"{file}:aux"):  # on NTFS the second is a stream of the first, and never meant
        Path(name).touch()
    for selector in ("", "aux", "day:2/I[:,11]"):
        assert DataPath.of(f"{file}:{selector}") == DataPath(Path(file), selector)
    assert DataPath.of(f"{file}[:5]") == DataPath(Path(file), "[:5]")


def test_wildcards_name_files_in_order(cli):
    Path("day [1]").mkdir()
    for name, values in (("B", BY_STATE[1]), ("a", BY_STATE[0])):
        np.savez(f"day [1]/run {name}.npz", shots=values, other=-values)
    assert_shots(read_shots("day [1]/run ?.npz:shots[:]", axes="shot,iq", prepared="files"))
    before = Path("day [1]/run a.npz").read_bytes()
    assert "would overwrite the input" in cli("train", "*/*.npz", "--out", "day [1]/run a.npz").stderr
    assert Path("day [1]/run a.npz").read_bytes() == before
    with pytest.raises(DataError, match=r"there is no file \*\.h5"):
        read_shots("*.h5")


def test_a_name_that_exists_is_no_pattern():
    for name, sign in (("a?.npz", 1), ("ab.npz", -1)):
        np.savez(name, traces=sign * POINTS[:, None], prepared=STATE)
    assert_shots(read_shots("a?.npz"))


def test_sqlite_opens_a_database_on_a_share(tmp_path):
    assert database_uri(PureWindowsPath(r"C:\my data\é#.db")) == "file:///C:/my%20data/%C3%A9%23.db"
    with closing(sqlite3.connect("a.db")) as database:
        database.execute("CREATE TABLE runs (id)")
    share = PureWindowsPath(f"/{tmp_path}/a.db")  # Linux takes //tmp/... for /tmp/...
    assert share.drive.startswith("\\\\")
    with closing(sqlite3.connect(f"{database_uri(share)}?mode=ro", uri=True)) as database:
        assert database.execute("SELECT name FROM sqlite_master").fetchall() == [("runs",)]


@pytest.mark.parametrize("path", ["aux.npz", r"C:\data\Con.onnx", "com1/a.csv", "nul.tar.gz", "12:30.npz", "a?.csv"])
def test_names_that_windows_keeps_no_file_under_are_refused(path):
    with pytest.raises(ConfigError, match="choose another"):
        check_output_name(path)
    for usable in (r"C:\data\auxiliary.npz", r"\\?\C:\a.con", r"\\server\c$\com10.csv", "NUL"):
        check_output_name(usable)


@pytest.mark.parametrize(
    "line",
    ["simulate --shots 10 --out aux.npz", "train absent --out con.onnx", "keygen lab prn", "keygen Lab lab"],
)
def test_commands_refuse_them_and_write_nothing(cli, line):
    done = cli(*line.split())
    assert (done.returncode, "Windows" in done.stderr, list(Path().iterdir())) == (2, True, [])


def test_a_qubit_may_be_called_aux(cli):
    rows = [row for name in ("aux", "q1") for row in lines("", name + ",{i},{q},{s}")]
    Path("a.csv").write_text("\n".join(["qubit,I,Q,state", *rows]), "utf-8")
    with one_fold():
        assert cli("train", "a.csv", "--all-channels", "--out", "models", "--method", "matched-filter").returncode == 0
    assert sorted(path.name for path in Path("models").iterdir()) == ["aux_.onnx", "q1.onnx"]
    assert sorted(json.loads(cli("evaluate", "models", "a.csv", "--json").stdout)["channels"]) == ["aux", "q1"]


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        (r"C:\data\Tür.h5:day2/I", r"C:\data\Tür.h5:day2/I"),
        ("--sample-period", "--sample-period"),
        (r"C:\Jo's data\a&b.npy", r'''"C:\Jo's data\a&b.npy"'''),
        ("run.h5:y[:,11]", '"run.h5:y[:,11]"'),
        ("-,i,q", '"-,i,q"'),
        (r"\\pc\c$\a.npy", r'"\\pc\c$\a.npy"'),
        ("my data\\", r'"my data\\"'),
        ("Jo's $run.npy", "'Jo''s $run.npy'"),
    ],
)
def test_words_are_quoted_for_cmd_and_powershell(word, typed):
    assert command_line(["readoutd", word]) == f"readoutd {typed}"


def test_advice_has_those_quotes(cli):
    np.save("my shots.npy", BY_STATE)
    advice = json.loads(cli("inspect", "my shots.npy", "--json").stdout)
    assert 'readoutd train "my shots.npy" --axes "state,shot,iq" --out model.onnx' in advice["commands"]
    assert '--axes "state,shot,iq"' in advice["problem"]
