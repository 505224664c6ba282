"""Records a pure rule once as a tape of instructions, and plays it in one compiled loop."""
