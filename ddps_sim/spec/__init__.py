"""What a run is made of, once every choice is made: its conditions, its task and their cost."""
