"""The numbers that every engine reads: standardised features, the network, the weight vector and its prior."""
