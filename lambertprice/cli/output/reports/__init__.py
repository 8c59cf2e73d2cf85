"""``--report``: an answer as one HTML page that can be signed, filed and performed again."""
