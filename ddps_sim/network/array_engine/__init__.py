"""The timeline of the SimPy model, from a compiled event loop that runs many trials side by side.

Read `simpy_engine/` first. This is the same model, with records in arrays in place of objects, and
it handles events that fall at one instant in the same order. So the two give the same timeline.
"""
