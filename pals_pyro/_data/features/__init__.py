"""Which columns are features, and how they become numbers, in training and in new data."""
