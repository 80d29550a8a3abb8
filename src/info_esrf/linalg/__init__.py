"""Linear algebra on blocks of vectors, stored as the columns of C-ordered arrays."""
