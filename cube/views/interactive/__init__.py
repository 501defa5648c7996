"""The plots of `cube.plot`."""
