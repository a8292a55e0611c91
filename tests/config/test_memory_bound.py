"""The formula for the daemon's worst case of memory."""

import re
import tomllib
from pathlib import Path

import pytest

from readoutd.daemon.loop import taps
from readoutd.daemon.settings import memory_bound
from readoutd.daemon.settings.config import Config
from readoutd.daemon.settings.memory_bound import describe_worst_case, worst_case
from readoutd.daemon.store.usage import MEMORY_LIMIT

GIB = 2**30
PAGE = (Path(__file__).parents[2] / "docs" / "memory.md").read_text("utf-8")
SMALL = Config.model_validate(tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]))


def test_the_manual_gives_every_term_as_the_function_does():
    rows = re.findall(r"^\| `(\w+)` \|.*\| ([\d,]+) \| ([\d,]+) \|$", PAGE, re.MULTILINE)
    for column, config in enumerate([Config(), SMALL], 1):
        terms = worst_case(config, channels=50, trainers=config.trainer.processes or 2).terms
        stated = {row[0]: int(row[column].replace(",", "")) for row in rows}
        assert stated == {name: round(size / 2**20) for name, size in terms.items()}


def test_the_formula_has_the_sizes_that_the_taps_and_the_store_keep_to():
    assert (taps._TAP_BYTES, taps._REPLY_BYTES) == (memory_bound.TAP_BYTES, memory_bound.TAP_REPLY_BYTES)
    assert MEMORY_LIMIT == memory_bound.STORE_IN_MEMORY


@pytest.mark.parametrize(
    "key", ["frame", "model", "backlog", "unread", "unsent", "replies", "reports", "store", "worker_memory"]
)
def test_each_limit_counts_in_full(key):
    low, high = (worst_case(Config(limits={key: size}), workers=1).total for size in (GIB, 2 * GIB))
    assert high - low >= GIB


def test_there_is_a_warning_only_where_memory_is_short():
    assert describe_worst_case(SMALL, 1, 4 * GIB)[1] is None
    assert re.search(r"may use 4 GiB.* largest terms are calibration", describe_worst_case(Config(), 1, 4 * GIB)[1])
