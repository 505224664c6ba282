"""Traces of probes on one path, from ping logs and tables."""
