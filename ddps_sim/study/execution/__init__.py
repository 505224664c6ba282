"""Turns plans into records: batches, workers and checkpoints."""
