"""From the training rows to any row: landmarks, novelty, and the module that is exported."""
