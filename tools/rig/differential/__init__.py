"""Sends the same random requests and frames to plain Open vSwitch and to a
subject, and compares all that comes back. 'compare' is the way in."""
