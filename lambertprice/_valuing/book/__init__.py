"""A book's positions: in batches, joined into one holder's claims, priced, and rolled."""
