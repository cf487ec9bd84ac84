"""The formula engine: from what the user wrote to frozen code and matrices.

Each stage imports only from earlier ones: syntax, advice, evaluation, specification, learning,
matrices.
"""
