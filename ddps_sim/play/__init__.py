"""The live page: its controls, the lab that they drive, and the server between them."""
