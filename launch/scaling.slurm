#!/usr/bin/env bash
# A strong and weak scaling study. Usage: sbatch --ntasks=1024 launch/scaling.slurm CONFIG [--set KEY=VALUE ...]
# Load the site's MPI, and activate the environment that holds oceanvar, before submitting.
#SBATCH --job-name=oceanvar-scaling
#SBATCH --time=04:00:00
#SBATCH --exclusive
set -euo pipefail

# Four counts, each half the next. The smallest holds every member, so it must have the memory for them.
counts=$SLURM_NTASKS
for parts in 2 4 8; do
    if ((SLURM_NTASKS % parts == 0)); then counts=$((SLURM_NTASKS / parts)),$counts; fi
done

# Ranks fill one node before the next, so a smaller count runs on fewer nodes, as a real job would.
srun --distribution=block --kill-on-bad-exit=1 oceanvar bench "$@" --ranks "$counts"
