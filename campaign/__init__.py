"""Seeded problems on everyday data, each solved and then judged without lpnet's own test."""
