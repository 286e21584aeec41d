from jaxchatter._memory import free_memory, room_in_cgroups

GB = 10**9


def machine(root, membership, groups):
    files = {"proc/self/cgroup": membership}
    files |= {f"sys/fs/cgroup/{group}/{name}": text for group in groups for name, text in groups[group].items()}
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


def version_1(limit, usage, cache=0):
    statistics = f"inactive_file 0\ntotal_active_file 0\ntotal_inactive_file {cache}"
    return {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": usage, "memory.stat": statistics}


def version_2(limit, usage, cache=0):
    return {"memory.max": limit, "memory.current": usage, "memory.stat": f"active_file {cache}\ninactive_file 0"}


def test_a_slurm_job_is_limited_by_a_group_above_its_own(tmp_path):
    groups = {
        "slurm": version_2("max", 90 * GB),
        "slurm/job_7": version_2(8 * GB, 5 * GB, cache=2 * GB),
        "slurm/job_7/task_0": version_2("max", GB),
        "slurm/job_8": version_2(GB, GB),
    }
    assert list(room_in_cgroups(machine(tmp_path, "0::/slurm/job_7/task_0", groups))) == [5 * GB]


def test_the_tightest_limit_counts_in_version_1(tmp_path):
    groups = {
        "memory": version_1(2**63 - 4096, 90 * GB),
        "memory/slurm/job_7": version_1(8 * GB, 7 * GB, cache=GB),
        "memory/slurm/job_7/step_0": version_1(4 * GB, GB),
    }
    membership = "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/"
    assert min(room_in_cgroups(machine(tmp_path, membership, groups))) == 2 * GB


def test_a_container_mounts_its_own_group_as_the_top_one(tmp_path):
    root = machine(tmp_path, "4:memory:/docker/abc", {"memory": version_1(4 * GB, GB)})
    assert list(room_in_cgroups(root)) == [3 * GB]


def test_other_systems_have_no_such_limit(tmp_path):
    assert not list(room_in_cgroups(tmp_path))
    assert free_memory() > 0
