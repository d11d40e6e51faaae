"""Plants from measured records: the log, the terms, the fit, and the enclosure of every model."""
