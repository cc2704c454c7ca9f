"""Cases without a grid, as users bring them: laboratory set-ups and a seeded random family."""
