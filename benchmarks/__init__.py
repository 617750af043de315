"""The project beside its peers, and the product's own timings. Run with `make bench`."""
