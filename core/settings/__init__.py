"""Every setting: its declaration, its keyword, and config files."""
