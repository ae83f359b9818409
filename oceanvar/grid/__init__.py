"""Metrics, masks, the north fold, subdomains and halo exchange. Nothing here opens a file."""
