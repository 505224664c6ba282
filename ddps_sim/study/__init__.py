"""Runs a whole scenario: plans its runs, spreads their trials, and sums them up."""
