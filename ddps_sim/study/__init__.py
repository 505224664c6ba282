"""Runs a whole scenario: batches, workers and checkpoints."""
