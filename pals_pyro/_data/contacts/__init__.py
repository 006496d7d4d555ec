"""Contacts from a table of any shape, from shared groups and from stays."""
