"""The small networks, and how they are trained."""
