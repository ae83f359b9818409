# A twin experiment of ORAS6's size: 1440 x 1206 x 75 points, a control and ten members. It needs a cluster.
# Size it first, with `oceanvar check orca025 --ranks 1408`. A multiple of 11 ranks gives each member a group.
# For a reanalysis, name your own grid, state and observations in place of `generate` and `twin`.
grid: {generate: tripolar, degrees: 0.25, rows: 1206, levels: L75}
start: 2025-01-01T00:00
window_days: 5
cycles: 73
spin_up_cycles: 6
twin: {}
ensemble: {members: 10}
preset: adaptive
covariance: {solver: fused, precision: single}
keep: {fields_every: 6}
wall_time_hours: 11.5
output: runs/orca025
