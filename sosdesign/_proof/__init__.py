"""The trusted code: everything that decides whether a claim is proved. It calls no solver."""
