"""Long runs, kills, and a whole course of therapy."""
