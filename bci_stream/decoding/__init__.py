"""The decoding methods, as frozen parts: adapting returns a new value."""
