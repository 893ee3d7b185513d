"""Real switches, controllers and hosts for the system tests and the demos.

docs/testing.md is the guide. Only 'client' and 'differential' need os-ken.
"""
