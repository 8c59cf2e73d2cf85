"""From price files to a decision: read, calibrate, rank hedges, backtest. Needs the ``history`` extra."""

from lambertprice._base.extras import require

require("pandas", "history")
