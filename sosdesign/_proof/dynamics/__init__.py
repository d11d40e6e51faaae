"""The set of plants that a claim is about, derived from the plant's own numbers and equations."""
