# Real Argo profiles on the real ORCA2 grid, from the Levitus climatology with COADS forcing.
# docs/results.md lists the files that it expects under OCEANVAR_DATA. The second window has no observations.
grid:
  file: ${OCEANVAR_DATA}/orca_grid/mesh_mask_ORCA2.nc4
start: 2025-04-02T00:00
window_days: 5
cycles: 3
state:
  file: ${OCEANVAR_DATA}/climatology/levitus_climatology.cdf
forcing:
  files:
    - ${OCEANVAR_DATA}/forcing/coads_climatology.cdf
  climate: seasonal  # for the radiation and rain, which COADS lacks
observations:
  - name: argo
    files: ${OCEANVAR_DATA}/argo/aoml_*/*.nc
ensemble: {members: 10}
covariance: {solver: fused}
output: runs/orca2-argo
