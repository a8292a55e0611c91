import re
from pathlib import Path

import pytest

from readoutd import ConfigError
from readoutd.daemon.settings.config import Config
from readoutd.daemon.settings.config_file import all_key_paths, load_config
from readoutd.wire.limits import Limits

ROOT = Path(__file__).resolve().parents[2]
FIXTURE = ROOT / "tests" / "fixtures" / "config" / "v1.toml"
PAGE = (ROOT / "docs" / "configuration.md").read_text()


@pytest.fixture
def load(tmp_path):
    def load(text, **flags):
        (tmp_path / "lab.toml").write_text(text)
        return load_config(tmp_path / "lab.toml", **flags)

    return load


def test_the_defaults():
    config = load_config()
    assert (config.shots, config.labels, config.control) == tuple(
        f"tcp://127.0.0.1:{port}" for port in (7401, 7402, 7403)
    )
    assert (config.http, config.engine, config.streams, config.insecure) == ("127.0.0.1:9741", "numba", None, False)
    channel = config.channel("any")
    assert (channel.budget, channel.shot_budget, channel.on_overrun, channel.retrain) == (1e-3, 5e-6, "late", "auto")
    assert config.limits.wire() == Limits(frame=2**26, model=2**26, samples=65_536, channels=256, backlog=2**28)


def test_a_file_of_version_1_keeps_its_meaning():
    config, folder = load_config(FIXTURE), FIXTURE.parent
    assert (config.state, config.allow) == (folder / "state", (folder / "keys" / "allowed",))
    assert (config.streams, config.shots_from[1], config.busy_poll) == (("q0", "line-a"), "ipc://digitizer", 2e-4)
    assert config.limits.wire() == Limits(frame=2**24, model=2**23, samples=4096, channels=32, backlog=10**9)
    assert (config.trainer.memory, config.trainer.timeout, config.limits.worker_timeout) == (2**31, 300, 45)

    q0, q1, other = (config.channel(name) for name in ("q0", "q1.b", "other"))
    assert [each.model for each in (q0, q1, other)] == [folder / "models" / "q0.onnx", None, None]
    assert [each.budget for each in (q0, q1, other)] == [5e-4, 2e-3, 2e-3]
    assert [each.shot_budget for each in (q0, q1, other)] == [8e-6, 0, 8e-6]
    assert [each.retrain for each in (q0, q1, other)] == ["off", "propose", "propose"]
    assert [each.if_frequency for each in (q0, q1, other)] == [25e6, -62.5e6, 25e6]
    assert [(each.retraining.floor, each.retraining.interval) for each in (q1, other)] == [(0.9, 21_600), (0.8, 21_600)]


def test_settings_survive_their_way_to_another_process():
    config = load_config(FIXTURE)
    assert Config.model_validate(config.model_dump(mode="json")) == config


def test_flags_override_the_file_and_its_channels():
    flags = {"retrain": "auto", "streams": "a, b,a", "state": "here", "budget": None, "shots_from": []}
    config = load_config(FIXTURE, models={"q1.b": "b.onnx", "new": "n.onnx"}, **flags)
    assert {config.channel(name).retrain for name in ("q0", "q1.b", "new", "other")} == {"auto"}
    assert (config.streams, config.state, len(config.shots_from)) == (("a", "b"), Path("here"), 2)
    assert (config.channel("q0").budget, config.channel("new").budget) == (5e-4, 2e-3)
    assert (config.channel("q1.b").model, config.channel("q1.b").on_overrun) == (Path("b.onnx"), "shed")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "plain.toml").write_bytes(FIXTURE.read_bytes())
    (tmp_path / "windows.toml").write_text(FIXTURE.read_text(), encoding, newline="\r\n")
    assert load_config(tmp_path / "windows.toml") == load_config(tmp_path / "plain.toml")


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ('\nbudgte = "1ms"', "lab.toml, line 2: budgte is not a setting; did you mean budget?"),
        ('shot-budget = "1us"', "did you mean shot_budget?"),
        ("[limts]\nframe = 1", "line 1: limts is not a setting; did you mean limits?"),
        ("[channels.a]\nmodel = 'x'\n[channels.b]\n# modle\nmodle = 'y'", "line 5: channels.b.modle is not a setting"),
        ("[channels.a.retraining]\nflor = 0.8", "channels.a.retraining.flor is not a setting; did you mean floor?"),
        ("[channel.q0]\nmodel = 'x'", "did you mean channels?"),
        ("backlog = 5", "backlog is not a setting; it belongs under [limits]"),
        ('[limits]\nbudget = "1ms"', "limits.budget is not a setting; it belongs at the top"),
        ("[channels.q0]\nfloor = 0.8", "it belongs under [channels.q0.retraining]"),
        ("[trainer]\nzzz = 1", "the nearest is"),
        ('budget = "fast"\n[channels.q0]', "line 1: budget: 'fast' is not a time"),
        ("budget = true", "True is not a time"),
        ("budget = 0", "but must be greater than 0"),
        ("[retraining]\nfloor = 90", "retraining.floor is 90, but must be less than or equal to 1"),
        ('on_overrun = "drop"', "but must be 'late', 'fallback' or 'shed'"),
        ('insecure = "no"', "must be true or false"),
        ("[limits]\nsamples = 1.5", "must be a whole number"),
        ('[limits]\nframe = "64MiBs"', "is not a size"),
        ("limits = 3", "must be a table"),
        ('shots = "127.0.0.1:7401"', "is not a ZeroMQ address"),
        ('streams = [\n"q0",\n"q 1",\n]', "line 1: streams: 'q 1' cannot name"),
        ("streams = []", "no frame would be served"),
        ('[channels."q/0"]', "'q/0' cannot name a channel"),
        ("[retraining]\nmethod = 'svn'", "there is no method 'svn'"),
        ("[channels.q0.retraining]\nbuffer = 200", "channels.q0: retraining.buffer is 200"),
        ("[limits]\nchannels = 1\n[channels.a]\n[channels.b]", "2 channels are named"),
        ("version = 2\nnovelty = 1", "version is 2, but this readoutd reads version 1"),
        ("budget = 1ms", "need quotes"),
        ("budget = “1ms”", "plain quotes"),
        ('state = "C:\\Users\\lab"', "single quotes"),
        ("cpus = 1\ncpus = 2", "not valid TOML"),
        pytest.param("a = " + "[" * 50_000, "nested too deeply", id="deep"),
        pytest.param("#" * 2**21, "larger than", id="huge"),
    ],
)
def test_a_mistake_gets_its_place_and_its_fix(load, text, sentence):
    with pytest.raises(ConfigError) as caught:
        load(text)
    assert sentence in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("flags", "sentence"),
    [
        ({"shot_budget": "soon"}, "--shot-budget: 'soon' is not a time"),
        ({"models": {"q 0": "m.onnx"}}, "--model: 'q 0' cannot name a channel"),
        ({"http": "9741"}, "--http: '9741' is not an HTTP address"),
    ],
)
def test_a_wrong_flag_is_named(load, flags, sentence):
    with pytest.raises(ConfigError, match=re.escape(sentence)):
        load("[channels.q0]", **flags)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"cannot read .*absent\.toml"):
        load_config(tmp_path / "absent.toml")


def test_the_manual_has_every_key_and_its_examples_load(load):
    assert [place for place in all_key_paths() if not re.search(rf"[`\[]{place[-1]}[`\].]", PAGE)] == []
    examples = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    assert examples
    for example in examples:
        assert load(example) != load("")
