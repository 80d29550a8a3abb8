"""The experiments: settings in, datasets out."""
