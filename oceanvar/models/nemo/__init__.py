"""A user's NEMO as the forecast model, and the files that pass between it and oceanvar."""
