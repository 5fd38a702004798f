"""From the user's input to PCA coordinates: validation, missing values, scaling and projection."""
