"""Studies of what follows the clusters: outcomes, panels and the tests of markers."""
