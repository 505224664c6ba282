"""A scenario: TOML or Python keys, validated into typed models."""
