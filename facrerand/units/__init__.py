"""Who gets the treatments: units, their groups, and the stages in which factors are dealt to them."""
