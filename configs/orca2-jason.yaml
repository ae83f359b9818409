# A day of Jason-1 sea level anomalies on ORCA2.
# Run orca2-jason-spin-up first. docs/results.md lists the files that it expects under OCEANVAR_DATA.
grid:
  file: ${OCEANVAR_DATA}/orca_grid/mesh_mask_ORCA2.nc4
start: 2006-12-31T23:00
window_days: 1.25
state: {from_run: runs/orca2-jason-spin-up}
forcing:
  files:
    - ${OCEANVAR_DATA}/forcing/coads_climatology.cdf
  climate: seasonal  # for the radiation and rain, which COADS lacks
observations:
  - name: jason-1
    files: ${OCEANVAR_DATA}/sla/COAsT_example_altimetry_data.nc
mean_dynamic_topography: {from_run: runs/orca2-jason-spin-up}
output: runs/orca2-jason
