import pytest

from stops.core import resources
from stops.core.resources import (
    MemoryLimit,
    group_limits,
    memory_limits,
    memory_shared_with,
    require_memory,
)

PROC = "22 1 0:5 / /proc rw - proc proc rw\n"


def limits_in(root, groups, mounts, files):
    for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return [(limit.holder.split()[-1], limit.size) for limit in group_limits(root)]


def test_version_2_has_its_limit_on_the_job_above_the_task(tmp_path):
    mounts = PROC + "30 22 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
    files = {
        "sys/fs/cgroup/slurm/job_7/task_0/memory.max": "max\n",
        "sys/fs/cgroup/slurm/job_7/memory.max": "4000\n",
        "sys/fs/cgroup/slurm/job_8/memory.max": "10\n",
    }
    found = limits_in(tmp_path, "0::/slurm/job_7/task_0\n", mounts, files)
    assert found == [("/slurm/job_7", 4000)]


def test_version_1_in_a_container_shows_its_own_group_at_the_top(tmp_path):
    groups = "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n0::/\n"
    mounts = PROC + (
        "31 22 0:27 /other /sys/fs/cgroup/cpu ro - cgroup cgroup rw,cpu,cpuacct\n"
        "32 22 0:28 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n"
    )
    files = {"sys/fs/cgroup/memory/memory.limit_in_bytes": "2000\n"}
    assert limits_in(tmp_path, groups, mounts, files) == [("/docker/abc", 2000)]


def test_a_system_without_groups_has_its_machine(tmp_path):
    assert not list(group_limits(tmp_path))
    assert "this machine" in [limit.holder for limit in memory_limits()]


def test_ranks_share_the_limits_that_they_have_in_common(monkeypatch):
    node, other_node = (MemoryLimit(6 * 10**9, "this machine", name) for name in "ab")
    task = MemoryLimit(5 * 10**9, "the control group /task_0", "a")
    monkeypatch.setattr(resources, "memory_limits", lambda: (task, node))
    with memory_shared_with([(task, node), (node,), (other_node,)]):
        require_memory(3 * 10**9, "half")
        with pytest.raises(MemoryError, match="this machine has 6 GB for 2 ranks"):
            require_memory(4 * 10**9, "more")
    require_memory(4 * 10**9, "more")
    with pytest.raises(MemoryError, match="task_0 has 5 GB"):
        require_memory(55 * 10**8, "too much")
