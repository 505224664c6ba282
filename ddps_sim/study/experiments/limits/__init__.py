"""`limit`: the values of one key at which a run stops working, and maps of those."""
