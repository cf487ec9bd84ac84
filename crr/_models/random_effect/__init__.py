"""The model with a normal random effect on the logit."""
