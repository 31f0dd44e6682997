"""Commands to a serial port or to UDP."""
