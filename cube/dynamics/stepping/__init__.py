"""The tuned steps of the two schemes. `equations.py` has the same steps in plain NumPy."""
