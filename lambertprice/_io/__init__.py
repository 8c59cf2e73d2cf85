"""Files: cells, workbooks, dates, amounts, layouts and books. No statistics are done here."""
