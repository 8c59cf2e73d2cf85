"""Times lambertprice beside its peers and against its own targets. Run `python -m tools.speed` from the clone."""
