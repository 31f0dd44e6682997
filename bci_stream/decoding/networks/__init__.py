"""Neural networks, run from their ONNX files."""
