"""What the user describes, checked: the structure and the light."""
