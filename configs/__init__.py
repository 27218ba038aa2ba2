"""Ready TOML configs for `build --config` and `reproduce`."""
