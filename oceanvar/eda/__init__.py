"""The one cycle of the ensemble, its state, its perturbations, and what learns from cycle to cycle."""
