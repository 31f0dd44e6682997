"""What refines adaptation: the anchor to rest, class imbalance and self-training."""
