"""Runs that are made to judge or explain another run, or to find where it breaks."""
