"""GrEASE: the Laplacian's eigenfunctions as a network, by either solver."""
