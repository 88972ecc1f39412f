"""Single optimisation problems: scaling, polishing and integers."""
