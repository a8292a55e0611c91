import pytest

from readoutd import ConfigError
from readoutd.files import atomic_write, read_settings_text
from readoutd.units import format_time, parse_frequency, parse_size, parse_time


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_time, "16ns", 16e-9),
        (parse_time, " 5 µs", 5e-6),
        (parse_time, "2e-3", 2e-3),
        (parse_time, "10min", 600),
        (parse_frequency, "-50MHz", -5e7),
        (parse_size, "64MiB", 2**26),
    ],
)
def test_quantities(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize("text", ["", "ms", "-1ms", "1,5ms", "nan", "1e999", "5MHz"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(ConfigError, match="is not a time"):
        parse_time(text)


def test_times_are_printed_in_a_fitting_unit():
    assert [format_time(each) for each in (16e-9, 1e-3, 14.25e-6)] == ["16 ns", "1 ms", "14.25 µs"]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def fail_midway():
        with atomic_write(tmp_path / "model") as stream:
            stream.write(b"half")
            raise KeyboardInterrupt

    (tmp_path / "model").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt):
        fail_midway()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"model": b"old"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_settings_read_the_same_in_any_encoding(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('budget = "5µs"\r\n'.encode(encoding))
    assert read_settings_text(tmp_path / "a.toml") == 'budget = "5µs"\n'
