"""Tables of text, and the measurements in them. The other readers build on these."""
