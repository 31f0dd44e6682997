"""The live service: threads and lifecycle."""
