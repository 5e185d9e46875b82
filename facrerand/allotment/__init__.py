"""Treatments joined to units: from the arguments of a design to its plan, and to one assignment of it."""
