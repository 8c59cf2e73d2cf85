"""What `lambertprice.plot` draws with, and its pictures of backtests."""
