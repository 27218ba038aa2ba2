"""The HTML pages of `report`, `compare` and `decontaminate`, and the files that go with them."""
