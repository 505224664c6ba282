"""What can be known of a run before it starts, and what its numbers mean afterwards."""
