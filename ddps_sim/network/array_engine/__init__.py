"""The timeline of the SimPy model, for many trials at once, with no events."""
