"""Which cells are run: factors, fractions, confounding and centre points."""
