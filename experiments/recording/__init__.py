"""Record a run in its folder, and take the user's commands, for emulator and simulator alike."""
