"""Finding, opening, decompressing, decoding, cutting and writing files on any store."""
