"""Who mixes with whom: by sexual role, by perceived HIV status and by activity class."""
