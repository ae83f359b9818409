"""The output folder: its paths, its lock, the ledger of steps, checkpoints and output."""
