# What the tests of the chips' drivers share.
