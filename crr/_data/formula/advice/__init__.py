"""Stage 2 words the advice on terms that are valid, but are ineffective or collinear."""
