"""The schema of nfgrid's zarr stores, and checked reading and writing."""
