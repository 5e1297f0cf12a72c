"""Arrays in, arrays out: the physics of docs/method.md, with no checks and no units."""
