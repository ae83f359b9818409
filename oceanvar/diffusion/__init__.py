"""Implicit diffusion in the horizontal and the vertical."""
