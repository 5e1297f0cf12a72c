"""Files: saved stacks, and what instruments export."""
