"""What a fit to data with onsets says: how much spreads, who infected whom, and what comes next."""
