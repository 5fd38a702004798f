"""The parts from which the methods give each training row a place."""
