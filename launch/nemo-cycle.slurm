#!/usr/bin/env bash
# Usage: sbatch [--nodes=N ...] launch/nemo-cycle.slurm CONFIG OUTPUT CYCLES [--set KEY=VALUE ...]
# Cycles `model: {name: nemo}` with every member's NEMO as a job step of its own, as many at once as fit.
# It requeues itself at the time limit. Submitted again, it goes on where it was. Load your MPI and Python first.
# NEMO_TASKS is the ranks of one NEMO, and NEMO_MINUTES its time limit.
#SBATCH --job-name=oceanvar-nemo
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -euo pipefail
shopt -s nullglob

# --overwrite is refused: each step would remove the cycles before it.
if [ $# -lt 3 ] || ! [[ $3 =~ ^[1-9][0-9]*$ ]] || [[ " $* " == *" --overwrite "* ]]; then
    echo "usage: sbatch nemo-cycle.slurm CONFIG OUTPUT CYCLES [--set KEY=VALUE ...]" >&2
    exit 2
fi
config=$1 output=$2 cycles=$3
settings=("${@:4}")
restarts=${SLURM_RESTART_COUNT:-0}

# Change this for XIOS servers. A NEMO that has failed can hang, hence the time limit. Without --exact and
# --mem=0, the first step would hold all the job's cores and memory.
start_nemo() {
    srun --ntasks="$1" --exact --mem=0 --kill-on-bad-exit=1 --time="${NEMO_MINUTES:-60}" ./nemo
}

requeue() {
    # Otherwise a member would take its step's end for a failure, and try again.
    jobs -p | xargs -r kill 2>/dev/null || true
    if [ "$restarts" -ge "${OCEANVAR_MOST_REQUEUES:-200}" ]; then
        echo "oceanvar: not requeued, after $restarts restarts. Is a job long enough for one run of NEMO?" >&2
    else
        echo "oceanvar: the time limit is near, so the job is requeued."
        scontrol requeue "$SLURM_JOB_ID"
    fi
    exit 75
}
trap requeue USR1

# Bash runs a trap during `wait`, but not during a command.
run_oceanvar() {
    srun oceanvar "$1" "$config" --set "output=$output" "${settings[@]}" --cycle "$cycle" &
    wait $!
}

# Runs NEMO in a folder, and once more if it fails. The next call of oceanvar judges what it has left, and stops
# unless ensemble.least_members lets the cycle go on without the member.
run_member() {
    cd "$1"
    # A restart in pieces can only be read by as many ranks.
    local pieces=(restart_[0-9]*.nc) tasks=$2 try
    if ((${#pieces[@]} > 1)); then tasks=${#pieces[@]}; fi
    for try in 1 2; do
        rm -f ocean.output* output.abort* restarts/*
        if start_nemo "${NEMO_TASKS:-$tasks}" >nemo.log 2>&1 </dev/null; then
            touch .ended
            return
        fi
        echo "oceanvar: NEMO failed on try $try. See $1/ocean.output and $1/nemo.log" >&2
    done
}

# Starts the newest window's runs of one kind, all at once. Slurm holds back those that do not fit yet.
run_nemo() {
    local windows=("$output"/cycles/*/) folder
    local members=("${windows[-1]}"member-*)
    local share=$((${SLURM_NTASKS:-1} / ${#members[@]}))
    for folder in "${windows[-1]}"member-*/"$1"; do
        [ -e "$folder/.ended" ] || run_member "$folder" $((share > 0 ? share : 1)) &
    done
    wait
}

# The last cycle that was begun, and the last step that it completed.
cycle=1 step=begun
if [ -e "$output/config.yaml" ]; then
    progress=$(srun --nodes=1 --ntasks=1 oceanvar status "$output" --json | python3 -c '
import json, sys
steps = [cycle["step"] for cycle in json.load(sys.stdin)["cycles"] if cycle["step"] != "set aside"]
print(len(steps) or 1, steps[-1] if steps else "begun")')
    read -r cycle step <<<"$progress"
fi
# After a failure, NEMO's folders are set up again, to take up any change to its namelists.
if [ "$restarts" = 0 ]; then
    case $step in
        prepared) step=begun ;;
        analysed) step=forecast ;;
    esac
fi

while ((cycle <= cycles)); do
    case $step in
        begun) run_oceanvar prepare ;&
        prepared) run_nemo forecast ;&
        forecast) run_oceanvar analyse ;&
        analysed) run_nemo update ;;
    esac
    # The next `prepare` checks and stores what the updates left. The last cycle has none to do so.
    if ((cycle == cycles)); then run_oceanvar finish; fi
    cycle=$((cycle + 1)) step=begun
done
