"""The 3D-Var."""
