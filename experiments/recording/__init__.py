"""What the emulator and the simulator share: a run's folder, its files, and the user's commands."""
