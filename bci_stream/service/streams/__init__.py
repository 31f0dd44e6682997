"""Find the LSL streams that are ours, and feed them to the engine."""
