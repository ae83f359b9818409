# A global twin experiment that needs no input files. A run of the built-in model stands for the truth. Floats,
# altimeters and satellites sample it, and a control and ten perturbed members assimilate what they see.
grid: {generate: tripolar, degrees: 4}
start: 2025-01-01T00:00
window_days: 5
cycles: 4
twin: {}
ensemble: {members: 10}
preset: adaptive
analysis: {iterations: 28}
products: {}
report: true
output: runs/demo
