"""Decentralised PI control of a 2×2 plant, after Gündeş and Özgüler."""
