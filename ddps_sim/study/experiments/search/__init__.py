"""Searches for the faults that hurt a run most, and shrinks what it finds."""
