"""What is built on fits: simulations, comparisons of engines, held-out scores, and the paper's two studies."""
