"""What the later stages do after a history: in numbers, in formulas and as conditions."""
