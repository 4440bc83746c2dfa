"""Text files: tables, lists of entries and Matrix Market."""
