"""Numbers: evaluators of the derived formulas, the lattice integrator, and their comparison."""
