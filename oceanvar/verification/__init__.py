"""Checks of a configuration, and the scores and figures of finished runs."""
