"""ZeroMQ: decisions out, control in, and the device's client."""
