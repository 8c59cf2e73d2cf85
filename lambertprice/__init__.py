"""Reservation prices and hedges for what you hold but cannot trade."""
