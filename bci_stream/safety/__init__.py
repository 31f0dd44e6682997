"""Whether a device may move: signal checks, arming and the gate."""
