"""Networks and demands in tables: CSV, its relatives, and Excel."""
