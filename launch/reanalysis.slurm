#!/usr/bin/env bash
# Usage: sbatch [--nodes=N ...] launch/reanalysis.slurm CONFIG [--set KEY=VALUE ...]
# Runs `oceanvar run` and requeues itself until the last cycle is done. Load your MPI and Python first.
#SBATCH --job-name=oceanvar
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# The run finishes its cycle after this signal, so give more seconds than one cycle takes. It reaches every
# process of the job, and SIGURG is one that NEMO and its launcher ignore.
#SBATCH --signal=URG@1800
set -uo pipefail

restarts=${SLURM_RESTART_COUNT:-0}
arguments=()
for argument in "$@"; do
    # A requeued job gets the same arguments, and must not remove what it has made.
    [ "$argument" = --overwrite ] && [ "$restarts" -gt 0 ] || arguments+=("$argument")
done

# If srun killed the ranks that exit last, their status would hide the 75.
srun --kill-on-bad-exit=0 --wait=60 oceanvar run "${arguments[@]}"
status=$?
if [ "$status" = 75 ]; then
    if [ "$restarts" -ge "${OCEANVAR_MOST_REQUEUES:-200}" ]; then
        echo "oceanvar: not requeued, after $restarts restarts. Is a job long enough for one cycle?" >&2
    else
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
