"""What the agents minimise, over which set, and the centralised answer."""
