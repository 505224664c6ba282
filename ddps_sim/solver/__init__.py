"""Follows a timeline and does the arithmetic. It knows no SimPy."""
