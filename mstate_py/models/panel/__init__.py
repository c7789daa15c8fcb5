"""A Markov model in continuous time, for states that are seen only at visits."""
