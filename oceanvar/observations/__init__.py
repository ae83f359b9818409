"""Observations: reading, screening, and the operator H."""
