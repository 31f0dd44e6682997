"""Small convolutional networks: trained with PyTorch, kept as ONNX graphs."""
