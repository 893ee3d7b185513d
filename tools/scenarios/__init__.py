"""What tools/demo can show: a file for each scenario, found by its name.

Each has a docstring, whose first line --help prints, and a function
run(demo: rig.demo.Demo).
"""
