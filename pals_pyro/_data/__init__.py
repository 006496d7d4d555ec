"""People, contacts and features: from what the user has to what the engines read."""
