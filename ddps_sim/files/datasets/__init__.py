"""Data for a problem: rows of features with a label each."""
