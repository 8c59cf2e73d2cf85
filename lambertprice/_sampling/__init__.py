"""Monte Carlo: seeds, and where to draw the samples."""
