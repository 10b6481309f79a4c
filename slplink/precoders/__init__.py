"""The base classes and the registry of precoders. The schemes are in the subpackages, one family a file."""
