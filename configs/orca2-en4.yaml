# EN4 profiles of the Atlantic through January 2010, on ORCA2, from the Levitus climatology with COADS forcing.
# docs/results.md lists the files that it expects under OCEANVAR_DATA.
grid:
  file: ${OCEANVAR_DATA}/orca_grid/mesh_mask_ORCA2.nc4
start: 2010-01-01T00:00
window_days: 5
cycles: 6
state:
  file: ${OCEANVAR_DATA}/climatology/levitus_climatology.cdf
forcing:
  files:
    - ${OCEANVAR_DATA}/forcing/coads_climatology.cdf
  climate: seasonal  # for the radiation and rain, which COADS lacks
observations:
  - name: en4
    files: ${OCEANVAR_DATA}/en4/EN.4.1.1.f.profiles.g10.201001.nc
output: runs/orca2-en4
