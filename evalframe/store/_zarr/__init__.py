"""The files of a store: Zarr arrays, their checksums and backup, and replacing them safely."""
