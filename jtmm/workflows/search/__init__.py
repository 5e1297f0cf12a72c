"""`maximize` and `minimize`, stage by stage."""
