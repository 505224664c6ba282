"""Models that are trained on rows of data, such as neural networks."""
