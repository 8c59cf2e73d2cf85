"""From an answer to tables, JSON, files and reports."""
