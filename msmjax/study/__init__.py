"""Study files and survey tables: schema, reading and messages."""
