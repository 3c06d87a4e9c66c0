"""A whole run: measured against predicted, as JSON, CSV and HTML."""
