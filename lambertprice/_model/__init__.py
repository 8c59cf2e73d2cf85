"""The mathematics that engines share: a checked position, the market's coefficients over time, and the hedge."""
