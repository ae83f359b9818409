"""A small ocean model: hydrostatic primitive equations on the C grid, with thermodynamic sea ice."""
