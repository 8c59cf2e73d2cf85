"""From options to what the library takes: claims, markets, price histories and books."""
