# A global twin experiment with seasons and sea ice. `oceanvar study global` makes the paper's comparison from it.
# Alone, it is a year of the EDA with the parameterised B, from an ocean at rest.
grid: {generate: tripolar, degrees: 5, levels: 21}
start: 2010-02-01T00:00
window_days: 5
cycles: 73
spin_up_cycles: 6
twin:
  model: {viscosity_factor: 0.7, wind_mixing: 2.5, vertical_diffusivity_m2_s: 2e-5}
  forcing_noise: &weather {stress_n_per_m2: 0.06, heat_w_per_m2: 60, freshwater_mm_per_day: 4}
screening: {background_check: null}  # a twin's observations have no gross errors
ensemble: {members: 10, initial_spread: 0, displacement_km: 100, forcing_noise: *weather}
covariance: {solver: fused, precision: single}
analysis: {iterations: 20}
bias_correction: {gain: 0.01}
keep: {files: [state, feedback, covariance], fields_every: 3}
output: runs/study-global
