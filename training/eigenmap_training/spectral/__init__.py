"""GrEASE: a network that approximates the eigenfunctions of the graph Laplacian."""
