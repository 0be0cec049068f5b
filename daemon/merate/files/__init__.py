"""People's files: logs and correction tables in, the plain log and spreadsheet tables out."""
