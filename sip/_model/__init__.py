"""What users state a problem with: variables, indices, expressions and models."""
