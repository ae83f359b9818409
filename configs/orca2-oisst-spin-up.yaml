# Ninety days of the free model on ORCA2, which end where orca2-oisst begins.
grid:
  file: ${OCEANVAR_DATA}/orca_grid/mesh_mask_ORCA2.nc4
start: 2015-08-03T00:00
window_days: 15
cycles: 6
state:
  file: ${OCEANVAR_DATA}/climatology/levitus_climatology.cdf
forcing:
  files:
    - ${OCEANVAR_DATA}/forcing/coads_climatology.cdf
  climate: seasonal  # for the radiation and rain, which COADS lacks
assimilate: false
keep: {files: []}
output: runs/orca2-oisst-spin-up
