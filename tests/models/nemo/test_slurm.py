"""The logic of `launch/nemo-cycle.slurm`, with an `srun` that notes its calls and needs no Slurm."""

import os
import subprocess
from pathlib import Path

SCRIPT = Path(__file__).parents[3] / "launch/nemo-cycle.slurm"
# A member's NEMO waits until the other's has started, so members in turn would never end.
SRUN = """#!/usr/bin/env bash
while [[ $1 == --* ]]; do shift; done
if [ "$2" = status ]; then
    echo "{\\"cycles\\": [$PROGRESS]}"
elif [ "$1" = oceanvar ]; then
    echo "$2 ${*: -1}" >> "$NOTES"
    output=${5#output=}
    [ -e "$NOTES.failed" ] && exit 1
    [ "$2" = prepare ] && run=forecast || run=update
    rm -rf "$output/cycles/2020010${*: -1}T0000"/member-0{0,1}/$run
    mkdir -p "$output/cycles/2020010${*: -1}T0000"/member-0{0,1}/$run
    touch "$output/config.yaml"
else
    echo "${PWD##*/}" >> "$NOTES"
    touch started
    until [ -e "../../member-00/${PWD##*/}/started" ] && [ -e "../../member-01/${PWD##*/}/started" ]; do
        sleep 0.05
    done
    if [[ $PWD == *"$FAILING" ]]; then touch "$NOTES.failed"; exit 123; fi
fi
"""


def submit(folder, failing="none", steps=(), restarts=0):
    """The script's end and its calls, when the ledger has these `steps`."""
    (folder / "srun").write_text(SRUN)
    (folder / "srun").chmod(0o755)
    (notes := folder / "notes").write_text("")
    (folder / "notes.failed").unlink(missing_ok=True)
    added = {
        "PATH": f"{folder}:{os.environ['PATH']}",
        "NOTES": str(notes),
        "FAILING": failing,
        "PROGRESS": ", ".join(f'{{"step": "{step}"}}' for step in steps),
        "SLURM_RESTART_COUNT": str(restarts),
    }
    command = [SCRIPT, "my.yaml", folder / "my run", "2"]
    done = subprocess.run(command, env=os.environ | added, capture_output=True, text=True, timeout=60)
    return done, notes.read_text().splitlines()


def cycle(number):
    return [f"prepare {number}", "forecast", "forecast", f"analyse {number}", "update", "update"]


def test_members_run_together_and_a_failed_one_is_tried_twice_then_set_up_again(tmp_path):
    done, calls = submit(tmp_path, failing="2T0000/member-00/update")
    assert (done.returncode, calls) == (1, [*cycle(1), *cycle(2), "update", "finish 2"])
    assert "member-00/update/ocean.output" in done.stderr
    done, calls = submit(tmp_path, steps=["finished", "analysed"])
    assert (done.returncode, calls) == (0, [*cycle(2)[3:], "finish 2"])


def test_a_requeued_job_runs_only_the_members_that_had_not_finished(tmp_path):
    submit(tmp_path, failing="1T0000/member-01/forecast")
    done, calls = submit(tmp_path, steps=["prepared"], restarts=1)
    assert (done.returncode, calls) == (0, [*cycle(1)[2:], *cycle(2), "finish 2"])
