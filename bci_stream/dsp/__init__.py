"""Signal processing: channels, markers, filters, timing and signal checks."""
