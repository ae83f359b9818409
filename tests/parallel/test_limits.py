import pytest

from oceanvar.parallel.launcher import launched
from oceanvar.parallel.memory import node_memory


@pytest.mark.parametrize(
    ("lines", "file"),
    [
        ("0::/job/task\n", "job/memory.max"),
        ("5:cpu:/\n4:memory:/job/task\n0::/\n", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_schedulers_memory_limit_is_found(tmp_path, lines, file):
    for name, text in {"proc/self/cgroup": lines, f"sys/fs/cgroup/{file}": "12345\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert node_memory(tmp_path) == 12345


@pytest.mark.parametrize(
    ("variables", "place"),
    [
        ({}, (0, 1)),
        ({"PMI_SIZE": "1", "PMI_RANK": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}, (0, 1)),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}, (2, 4)),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}, (0, 1)),
        ({"PMIX_RANK": "2"}, (2, 3)),
    ],
)
def test_the_innermost_launcher_counts(monkeypatch, variables, place):
    monkeypatch.setattr("os.environ", variables)
    assert launched() == place
