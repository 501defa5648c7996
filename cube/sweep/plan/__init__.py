"""What to compute: the sweep file, its grids, and the axes that they span."""
