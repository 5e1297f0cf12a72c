"""`sweep`: its blocks, checkpoints and processes."""
