"""One estimator a file. Each is a short recipe over the shared stages."""
