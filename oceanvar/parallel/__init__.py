"""Communicators, failing together, and sums and noise that do not depend on the layout."""
