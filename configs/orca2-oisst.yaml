# OISST and its ice on ORCA2: one day is assimilated, and the next is only compared with the forecast.
# Run orca2-oisst-spin-up first. docs/results.md lists the files that it expects under OCEANVAR_DATA.
grid:
  file: ${OCEANVAR_DATA}/orca_grid/mesh_mask_ORCA2.nc4
start: 2015-11-01T00:00
window_days: 1
cycles: 2
state: {from_run: runs/orca2-oisst-spin-up}
forcing:
  files:
    - ${OCEANVAR_DATA}/forcing/coads_climatology.cdf
  climate: seasonal  # for the radiation and rain, which COADS lacks
observations:
  - name: oisst
    files: ${OCEANVAR_DATA}/sst/20151101120000-NCEI-L4_GHRSST-*.nc
  - name: next-day
    files: ${OCEANVAR_DATA}/sst/20151102120000-NCEI-L4_GHRSST-*.nc
    passive: true
output: runs/orca2-oisst
