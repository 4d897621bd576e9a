"""Numbers that an equation defines: a polynomial's top root, and a concave function's supremum."""
