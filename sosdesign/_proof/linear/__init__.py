"""The exact checks of linear designs: pole regions, limits, norms and decentralised loops."""
