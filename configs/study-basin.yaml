# A twin experiment in an eddying basin with a western boundary current. `oceanvar study basin` makes the paper's
# comparison from it. Alone, it is a year of the EDA with the parameterised B, from an ocean at rest.
grid: {generate: basin, degrees: 0.3, longitudes: [-60, -42], latitudes: [27, 41], depth_m: 3000, levels: 13}
start: 2010-02-01T00:00
window_days: 5
cycles: 73
spin_up_cycles: 6
forcing: {climate: double_gyre, stress_factor: 2.2}
model: {viscosity_factor: 0.15, time_step_seconds: 4800}
twin:
  model: {viscosity_factor: 0.1, time_step_seconds: 4800, wind_mixing: 2.5, vertical_diffusivity_m2_s: 2e-5}
  networks:
    floats: {spacing_km: 200}
screening: {background_check: null}  # a twin's observations have no gross errors
ensemble: {members: 10, initial_spread: 0, displacement_km: 30}
covariance: {solver: fused, precision: single}
analysis: {iterations: 20}
bias_correction: {gain: 0.01}
keep: {files: [state, feedback, covariance], fields_every: 3}
output: runs/study-basin
