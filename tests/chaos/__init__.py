"""Seeded faults under load, and a checker of what the SMF set promises; see docs/reliability.md."""
