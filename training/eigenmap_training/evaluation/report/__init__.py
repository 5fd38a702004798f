"""The page that `eigenmap evaluate --report` writes: HTML and inline SVG, with no script."""
