"""The files that ObsPy ships go through `import`, beside ObsPy's own reading of them."""
