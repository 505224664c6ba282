"""The typed records of a study, and their saved forms."""
