"""Every choice that is made before a run, and all that can be said of it then."""
