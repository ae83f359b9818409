# A twin experiment whose truth has eddies that the members' grid cannot hold, as the real ocean has. The truth is
# that of study-basin, and the members' cells are twice as wide. `oceanvar study finer` compares the kinds of B in it.
grid: {generate: basin, degrees: 0.6, longitudes: [-60, -42], latitudes: [27, 41], depth_m: 3000, levels: 13}
start: 2010-02-01T00:00
window_days: 5
cycles: 73
spin_up_cycles: 6
forcing: {climate: double_gyre, stress_factor: 2.2}
model: {viscosity_factor: 0.15, time_step_seconds: 9600}
twin:
  refinement: 2
  model: {viscosity_factor: 0.1, time_step_seconds: 4800, wind_mixing: 2.5, vertical_diffusivity_m2_s: 2e-5}
  networks:
    floats: {spacing_km: 200}
screening: {background_check: null}  # a twin's observations have no gross errors
ensemble: {members: 10, initial_spread: 0, displacement_km: 30}
covariance: {solver: fused, precision: single}
analysis: {iterations: 20}
bias_correction: {gain: 0.01}
keep: {files: [state, feedback, covariance], fields_every: 3}
output: runs/study-finer
