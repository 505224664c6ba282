"""What Python users call: `run`, `check` and `Results`."""
