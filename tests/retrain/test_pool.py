"""Several trainers: how many, which gets a job, and when the spare ones end."""

import os
from types import SimpleNamespace

import pytest

from readoutd.daemon.retrain.job import TrainingResult
from readoutd.daemon.retrain.machine import default_processes, trainer_processes, usable_cores, usable_memory
from readoutd.daemon.retrain.pool import SPARE_IDLE, TrainerPool
from readoutd.daemon.settings.config import TrainerConfig
from tests.retrain.rig import InlineTrainer, Rig, blobs

GIB = 2**30


class StartedByAJob(InlineTrainer):
    def submit(self, job, now):
        super().submit(job, now)
        self.pid, self.fit = id(self), lambda job: TrainingResult("no-better", job.channel)

    def cancel(self):
        self.pid = self.job = None


def test_further_trainers_run_only_while_jobs_queue():
    pool = TrainerPool(trainers := [StartedByAJob() for _ in range(3)])
    for now, names in enumerate(["a", "b", "cd", "ef"]):
        for name in names:
            pool.submit(SimpleNamespace(channel=name), now)
        assert {name: each.reason for name, each in pool.poll(now).items()} == {name: name for name in names}
        assert len(pool.pids) == len(names)
    for name in "gh":
        pool.submit(SimpleNamespace(channel=name), 4)
    trainers[1].stalled = True
    assert (list(pool.poll(1000)), len(pool.pids)) == (["g"], 2)
    trainers[1].stalled = False
    assert list(pool.poll(1000)) == ["h"]
    pool.poll(1001 + SPARE_IDLE)
    assert pool.pids == [trainers[0].pid]


def test_one_step_gives_every_trainer_a_channel_of_its_own(rng):
    rig, shots = Rig(trainers=3), blobs(1000, rng)
    for channel in range(4):
        rig.observe(shots, f"q{channel}")
    rig.step()
    assert len({trainer.job.channel for trainer in rig.trainers}) == 3


@pytest.mark.parametrize(
    ("cores", "gibibytes", "processes"),
    [(0.5, 64, 1), (2, 64, 2), (2.9, 64, 2), (4, 64, 3), (8, 64, 6), (128, 64, 8), (128, 3, 3), (128, -1, 1)],
)
def test_the_default_leaves_cores_and_memory(cores, gibibytes, processes):
    assert default_processes(cores, gibibytes * GIB) == processes


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/lab.slice/readoutd.service\n",
            {
                "lab.slice/cpu.max": "50000 100000",
                "lab.slice/memory.max": "max",
                "lab.slice/readoutd.service/cpu.max": "max 100000",
                "lab.slice/readoutd.service/memory.max": GIB,
            },
        ),
        (  # a container, which sees its own group as the root
            "4:memory:/docker/1\n3:cpu,cpuacct:/docker/1\n2:cpuset:/\n",
            {"cpu/cpu.cfs_quota_us": 50_000, "cpu/cpu.cfs_period_us": 100_000, "memory/memory.limit_in_bytes": GIB},
        ),
    ],
)
def test_the_limits_of_a_control_group_count(tmp_path, groups, files):
    assert usable_cores(tmp_path) == len(os.sched_getaffinity(0))
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{k}": f"{v}\n" for k, v in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (usable_cores(tmp_path), usable_memory(tmp_path)) == (0.5, GIB)
    assert trainer_processes(TrainerConfig(), tmp_path) == 1
    assert trainer_processes(TrainerConfig(processes=5), tmp_path) == 5
