"""Single optimisation problems: scaling, polishing, integers and global bounds."""
