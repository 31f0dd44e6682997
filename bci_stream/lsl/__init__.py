"""Lab Streaming Layer: finding streams, reading them, and replaying recordings."""
