"""Put a BrainFlow board on LSL."""
