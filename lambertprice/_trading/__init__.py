"""Hedging along paths: strategies, hedge tables, simulated worlds and the books."""
