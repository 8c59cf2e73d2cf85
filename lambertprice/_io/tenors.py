"""The units in which a maturity may be written, after a flag or in a book."""

TENORS = {
    unit: per_year
    for per_year, units in {
        1: "y yr yrs year years",
        12: "m mo month months",
        365 / 7: "w week weeks",
        365: "d day days",
    }.items()
    for unit in units.split()
}
"""How many of each make a year. Days are calendar days."""
