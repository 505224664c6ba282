"""What the pictures of a run need besides its numbers."""
