"""What a stream or file says about itself, turned into the engine's input."""
