"""What follows a clustering: its outcomes, and a panel of few variables that reproduces it."""
