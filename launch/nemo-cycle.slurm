#!/usr/bin/env bash
# Usage: sbatch [--nodes=N ...] launch/nemo-cycle.slurm CONFIG OUTPUT CYCLES [--set KEY=VALUE ...]
# Cycles `model: {name: nemo}` with each step as a job step of its own, so no MPI job starts inside another.
# Submitted again, it goes on from the last whole cycle. Load your MPI and Python first.
#SBATCH --job-name=oceanvar-nemo
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
shopt -s nullglob

# --overwrite is refused: each step would remove the cycles before it.
if [ $# -lt 3 ] || ! [[ $3 =~ ^[1-9][0-9]*$ ]] || [[ " $* " == *" --overwrite "* ]]; then
    echo "usage: sbatch nemo-cycle.slurm CONFIG OUTPUT CYCLES [--set KEY=VALUE ...]" >&2
    exit 2
fi
config=$1 output=$2 cycles=$3
shift 3

# Change this for XIOS servers, or another number of ranks. A NEMO that has failed can hang, hence the time limit.
nemo=(srun --kill-on-bad-exit=1 --time="${NEMO_MINUTES:-60}" ./nemo)

run_nemo() {
    for folder in "$@"; do
        if ! (cd "$folder" && "${nemo[@]}" >nemo.log 2>&1 </dev/null); then
            echo "oceanvar: NEMO failed. See $folder/ocean.output and $folder/nemo.log" >&2
            exit 1
        fi
    done
}

for ((cycle = 1; cycle <= cycles; cycle++)); do
    windows=("$output"/cycles/*/)
    [ "${#windows[@]}" -ge "$cycle" ] && [ -e "${windows[cycle - 1]}done" ] && continue

    srun oceanvar prepare "$config" --set "output=$output" "$@" --cycle "$cycle"
    windows=("$output"/cycles/*/)
    window=${windows[cycle - 1]}
    run_nemo "$window"member-*/forecast
    srun oceanvar analyse "$config" --set "output=$output" "$@" --cycle "$cycle"
    run_nemo "$window"member-*/update
    touch "${window}done"
done
