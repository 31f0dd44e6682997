"""What control requests act on: the permission to move, the sitting, devices and models."""
