"""`launch/nemo-cycle.slurm`, with an `srun` that notes its calls."""

import os
import subprocess
from pathlib import Path

SCRIPT = Path(__file__).parents[3] / "launch/nemo-cycle.slurm"
SRUN = """#!/usr/bin/env bash
if [ "$1" = oceanvar ]; then
    echo "$2 ${*: -1}" >> "$NOTES"
    [ "$2" = prepare ] && run=forecast || run=update
    mkdir -p "${5#output=}/cycles/2020010${*: -1}T0000"/member-0{0,1}/$run
else
    echo "${PWD#*/cycles/2020010}" >> "$NOTES"
    [[ $PWD != *"$FAILING" ]]
fi
"""


def test_steps_come_in_turn_and_a_failed_cycle_is_done_again(tmp_path):
    (tmp_path / "srun").write_text(SRUN)
    (tmp_path / "srun").chmod(0o755)

    def submit(failing):
        notes = tmp_path / "notes"
        notes.write_text("")
        added = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "NOTES": str(notes), "FAILING": failing}
        command = [SCRIPT, "my.yaml", tmp_path / "my run", "2"]
        done = subprocess.run(command, env=os.environ | added, capture_output=True, text=True, timeout=60)
        return done, notes.read_text().splitlines()

    def cycle(n):
        forecasts, updates = (
            [f"{n}T0000/member-0{m}/{run}" for m in (0, 1)] for run in ("forecast", "update")
        )
        return [f"prepare {n}", *forecasts, f"analyse {n}", *updates]

    done, calls = submit("2T0000/member-00/update")
    assert (done.returncode, calls) == (1, cycle(1) + cycle(2)[:-1])
    assert "member-00/update/ocean.output" in done.stderr
    done, calls = submit("none")
    assert (done.returncode, calls) == (0, cycle(2))
