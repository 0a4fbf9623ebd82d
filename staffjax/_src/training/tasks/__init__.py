"""What each kind of network learns from and minimises, and the recipes that train it."""
