"""The seeded fault test: tenants change rules and traffic flows, while things
break one at a time. docs/recovery.md says what must hold."""
