"""Shows results. It reads the data of results.json and nothing else, so they can be drawn again."""
