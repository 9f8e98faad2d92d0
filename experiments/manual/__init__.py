"""The tools that run the manual's examples and typeset its equations."""
