"""Timings, and projections to more ranks than are at hand."""
