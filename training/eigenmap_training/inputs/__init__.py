"""From what the user gives to rows of a few numbers: checks, units and principal components."""
