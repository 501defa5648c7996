"""Where a cube lies: its Zarr layout, its lease and its index. Nothing here simulates."""
