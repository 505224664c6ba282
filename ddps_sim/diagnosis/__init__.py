"""What the numbers of a run mean. Every module but `wording` deals in facts, and not in words."""
