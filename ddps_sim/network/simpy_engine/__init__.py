"""The event-driven model: agents are processes, and links are channels."""
