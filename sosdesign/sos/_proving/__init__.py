"""`is_sos`: the search for a certificate of one claim, or for a witness against it."""
