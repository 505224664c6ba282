"""From the `[network]` table to a graph with a latency on each link."""
