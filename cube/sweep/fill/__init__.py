"""Computing what a store lacks, on Dask."""
