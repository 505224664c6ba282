"""Everything that can go wrong, one class a fault."""
