# Ninety days of the free model on ORCA2, which end where orca2-jason begins. The mean sea level of the last
# sixty is that run's mean dynamic topography.
grid:
  file: ${OCEANVAR_DATA}/orca_grid/mesh_mask_ORCA2.nc4
start: 2006-10-02T23:00
window_days: 5
cycles: 18
spin_up_cycles: 6
state:
  file: ${OCEANVAR_DATA}/climatology/levitus_climatology.cdf
forcing:
  files:
    - ${OCEANVAR_DATA}/forcing/coads_climatology.cdf
  climate: seasonal  # for the radiation and rain, which COADS lacks
assimilate: false
keep: {files: []}
output: runs/orca2-jason-spin-up
