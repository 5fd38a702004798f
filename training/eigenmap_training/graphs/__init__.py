"""The rows in memory, their nearest neighbours, and the graphs that join them."""
