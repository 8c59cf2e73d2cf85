"""Inputs as users type them: the table of fields, their values, and the terms from which a claim is built."""
