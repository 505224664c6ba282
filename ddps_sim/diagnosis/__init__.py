"""What the numbers of a run mean: its verdict, causes and remedies."""
