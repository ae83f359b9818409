# The Mediterranean, on a grid cut from ETOPO, settles for two months from a climatology at rest.
# docs/results.md lists the files that it expects under OCEANVAR_DATA.
grid:
  generate: region
  topography: ${OCEANVAR_DATA}/topography/etopo20.cdf
  longitudes: [-5.5, 36.5]
  latitudes: [30, 46]
  degrees: 0.75
  levels: 9
  depth_m: 3000
start: 2005-01-30T00:00
window_days: 30
cycles: 2
state: {file: "${OCEANVAR_DATA}/climatology/levitus_climatology.cdf"}
forcing:
  files:
    - ${OCEANVAR_DATA}/forcing/coads_climatology.cdf
  climate: seasonal  # for the radiation and rain, which COADS lacks
assimilate: false
covariance: {solver: fused, precision: single}
keep: {files: [state]}
output: runs/mediterranean-spin-up
