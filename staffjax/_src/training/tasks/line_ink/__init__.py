"""How the line network and the ink network are trained, together and in one run."""
