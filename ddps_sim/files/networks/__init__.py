"""Networks: edge lists, link tables, graph formats and square matrices."""
