"""Where B's parameters come from: formulas, the ensemble, its climatology, and their blend."""
