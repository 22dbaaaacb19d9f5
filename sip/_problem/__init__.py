"""What users state and get back: objectives, families, domains and results."""
