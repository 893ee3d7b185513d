"""Stand-ins for devices, each a program that handles real traffic."""
