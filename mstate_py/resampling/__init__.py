"""The bootstrap and the test of the Markov assumption."""
