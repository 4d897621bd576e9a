"""What the exact lattice adds to the paper."""
