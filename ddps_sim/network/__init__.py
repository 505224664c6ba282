"""Makes timelines: the SimPy model, and the array engine that matches it. It knows no vectors."""
