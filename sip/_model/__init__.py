"""What users state and get back."""
