"""Update rules, one a file, each beside its equation."""
