# Three months of real maps of sea level in the Mediterranean, from April 2005. Run mediterranean-spin-up first.
# docs/results.md lists the files that it expects under OCEANVAR_DATA. Add `preset: adaptive` and members to compare.
grid:
  generate: region
  topography: ${OCEANVAR_DATA}/topography/etopo20.cdf
  longitudes: [-5.5, 36.5]
  latitudes: [30, 46]
  degrees: 0.75
  levels: 9
  depth_m: 3000
start: 2005-03-31T00:00
window_days: 5
cycles: 19
state: {from_run: runs/mediterranean-spin-up}
forcing:
  files:
    - ${OCEANVAR_DATA}/forcing/coads_climatology.cdf
  climate: seasonal  # for the radiation and rain, which COADS lacks
observations:
  - name: duacs
    files: ${OCEANVAR_DATA}/field/adt/dt_med_allsat_phy_l4_2005T2.nc
covariance: {solver: fused, precision: single}
analysis: {iterations: 20}
keep: {files: [state, feedback]}
output: runs/mediterranean
